"""The analysis of one table, in the form that pooling takes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qimpute.analysis.estimation import ModelFit
from qimpute.analysis.formula import Formula, parse_formula
from qimpute.analysis.model import AnalysisModel
from qimpute.arrays import Floats
from qimpute.errors import QimputeError, require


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
