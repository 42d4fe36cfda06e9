"""A formula bound to a table's columns, for the chains and for pooling one table's fit."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import numpy as np

from qimpute.analysis import syntax
from qimpute.analysis.design import DesignMatrix
from qimpute.analysis.estimation import ModelFit, fit_family
from qimpute.analysis.expressions import (
    Evaluator,
    Expressions,
    Values,
    look_up,
    read_columns,
    values_of_levels,
)
from qimpute.analysis.formula import Formula, parse_formula
from qimpute.arrays import Floats
from qimpute.errors import QimputeError, listed_names, require


class AnalysisModel:
    """Turns columns of floats into a design matrix and an outcome, and fits the one to the other.

    It never changes after it is made, so chains can share it.

    Args:
        frame: A pandas frame, which may have gaps. It settles which columns are labels, and the
            means, scales and knots of the transforms.
        levels: For each column that will be passed as codes, what code 0, 1, ... stands for. A
            column of numbers may be among them. Other labels are coded as `self.values` shows.

    Attributes:
        terms: The names of the design matrix's columns. An offset follows them, unnamed.
        success: The label whose odds are modelled, if a binomial outcome has labels.
        values: The frame's columns as floats. With `levels`, pass your own codes instead.
    """

    def __init__(
        self, formula: Formula, frame: Any, levels: Mapping[str, Sequence[Any]] | None = None
    ) -> None:
        columns = read_columns(frame, formula.columns)
        expressions = Expressions(columns)
        self.formula, self.values = formula, expressions.values
        self._outcome = _outcome_evaluators(formula, expressions)
        self._design = DesignMatrix(formula, expressions)
        self.terms = self._design.terms
        self._decoders = {
            name: np.append(values_of_levels(name, columns[name], given), np.nan)
            for name, given in (levels or {}).items()
            if name in columns
        }
        labels = expressions.labels_of(formula.left[-1])
        self.success = labels[1] if formula.family == "binomial" and labels else None

    def design(self, values: Values) -> Floats:
        """Rows by terms. A gap, an unknown label or an undefined transform is not finite."""
        names = self.formula.predictors
        n_rows = len(values[names[0]] if names else next(iter(values.values())))
        with np.errstate(all="ignore"):
            return self._design(self._decoded(values, names), n_rows)

    def outcome(self, values: Values) -> Floats:
        """The left side: one number per row, or for Cox two, the time and the event."""
        decoded = self._decoded(values, self.formula.outcomes)
        with np.errstate(all="ignore"):
            parts = [evaluate(decoded) for evaluate in self._outcome]
        return np.column_stack(parts) if len(parts) > 1 else np.array(parts[0], dtype=float)

    def fit(
        self,
        design: Floats,
        outcome: Floats,
        *,
        weights: Floats | None = None,
        start: ModelFit | None = None,
    ) -> ModelFit:
        """Fit rows without gaps. The design may have unnamed columns in front of its own.

        An earlier fit as `start` saves steps, and changes no result.
        """
        n_unnamed = design.shape[1] - len(self.terms) - bool(self.formula.offsets)
        terms, estimates = [""] * n_unnamed + self.terms, start.estimates if start else None
        return fit_family(self.formula.family, terms, design, outcome, weights, estimates)

    def _decoded(self, values: Values, names: tuple[str, ...]) -> Values:
        return {
            name: look_up(self._decoders[name], values[name])
            if name in self._decoders
            else np.asarray(values[name], dtype=float)
            for name in names
        }


def _outcome_evaluators(formula: Formula, expressions: Expressions) -> list[Evaluator]:
    """The left side's evaluators, once its observed values are seen to suit the family."""
    last, family = formula.left[-1], formula.family
    name, labels = ast.unparse(last), expressions.labels_of(last)
    if family == "binomial" and labels:
        if len(labels) != 2:
            raise QimputeError(
                f"A binomial outcome has two labels, and {name} has {listed_names(labels)}. "
                f"Choose one against the rest, as in I({name} == {labels[0]!r})."
            )
        return [itemgetter(syntax.dotted_name(last))]
    evaluators = [expressions.number(node) for node in formula.left]
    with np.errstate(all="ignore"):
        observed = evaluators[-1](expressions.values)
    observed = observed[~np.isnan(observed)]
    if family in ("binomial", "cox") and len(odd := observed[(observed != 0) & (observed != 1)]):
        raise QimputeError(
            f"{name} must be 0 or 1 for family {family!r}, and has {odd[0]:g}. Say which value "
            f"is the event, as in I({name} == {observed.max():g})."
        )
    if family == "poisson" and len(odd := observed[(observed < 0) | (observed % 1 != 0)]):
        raise QimputeError(
            f"{name} must be a count for family 'poisson', and has {odd[0]:g}. For a rate, model "
            "the count and add offset(log(exposure))."
        )
    return evaluators


@dataclass(frozen=True, eq=False)
class TableFit:
    """One table's fit. Its fields are named as in statsmodels, so that `pool` reads both alike.

    Attributes:
        params, bse: The estimates and their standard errors, as Series by term.
        df_resid: The rows, or for Cox the events, less the terms.
        nobs: The rows that were used.
        rsquared, rsquared_adj: None unless the model is linear.
        success: The label whose odds are modelled, if a binomial outcome has labels.
        outcome: The left side's values, by which a joint test knows that two fits are nested.
    """

    params: Any
    bse: Any
    df_resid: int
    nobs: int
    rsquared: float | None
    rsquared_adj: float | None
    success: Any
    outcome: Floats = field(repr=False)
    _covariance: Any = field(repr=False)

    def cov_params(self) -> Any:
        return self._covariance


def fit_analysis(text: str, family: str, frame: Any, weights: Floats | None = None) -> TableFit:
    """Fit a formula to the rows of a pandas frame that have no gap in its columns.

    Transforms learn from those rows. `weights` are survey weights, one per row of the frame.
    """
    pandas = require("pandas", "stats")
    formula = parse_formula(text, family, frame.columns)
    is_used = [str(name) in formula.columns for name in frame.columns]
    used = frame if all(is_used) else frame.iloc[:, is_used]
    rows = used.notna().to_numpy().all(axis=1)
    if weights is not None:
        rows = rows & (weights > 0)
        weights = weights[rows]
    if not rows.any():
        raise QimputeError(
            f"No row is complete in the columns of {formula.text!r}. Fill their gaps first."
        )
    model = AnalysisModel(formula, used if rows.all() else used[rows])
    design, outcome = model.design(model.values), model.outcome(model.values)
    fit = model.fit(design, outcome, weights=weights)
    if fit.problem:
        raise QimputeError(fit.problem)
    rsquared, rsquared_adj = _r_squared(formula, fit, design, outcome, weights)
    return TableFit(
        params=pandas.Series(fit.estimates, model.terms),
        bse=pandas.Series(np.sqrt(fit.covariance.diagonal()), model.terms),
        df_resid=fit.df,
        nobs=len(design),
        rsquared=rsquared,
        rsquared_adj=rsquared_adj,
        success=model.success,
        outcome=outcome,
        _covariance=pandas.DataFrame(fit.covariance, model.terms, model.terms),
    )


def _r_squared(
    formula: Formula, fit: ModelFit, design: Floats, outcome: Floats, weights: Floats | None
) -> tuple[float, float] | tuple[None, None]:
    """R squared, plain and adjusted. If the terms span no constant, squares are taken from 0."""
    if formula.family != "gaussian":
        return None, None
    columns = design[:, : len(fit.estimates)]
    explained = outcome - design[:, len(fit.estimates) :].sum(axis=1)
    constant = np.ones(len(design))
    has_constant = () in formula.terms or np.allclose(
        columns @ np.linalg.lstsq(columns, constant)[0], constant
    )
    centre = np.average(explained, weights=weights) if has_constant else 0
    total = np.average((explained - centre) ** 2, weights=weights)
    if total == 0:
        return np.nan, np.nan
    unexplained = fit.sigma**2 * fit.df / len(design) / total
    return 1 - unexplained, 1 - unexplained * (len(design) - has_constant) / fit.df
