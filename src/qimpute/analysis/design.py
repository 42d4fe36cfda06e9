"""The design matrix. formulaic lays out and names its columns once, and NumPy fills them."""

import ast
from dataclasses import dataclass, field
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from qimpute.analysis import syntax
from qimpute.analysis.expressions import Evaluator, Expressions, Values, look_up
from qimpute.analysis.formula import Formula
from qimpute.arrays import Floats
from qimpute.errors import QimputeError, listed_names, require

_ONE = np.ones((1, 1))


class _Factor(NamedTuple):
    """One factor of the formula.

    Attributes:
        evaluate: Gives a number's values, a basis's rows, or a label's codes.
        sample: One row of it, from which formulaic learns its kind and its names.
        codings: For a label, the matrices from codes to columns: the full one, and the one for
            when other terms already span its mean.
    """

    evaluate: Evaluator
    sample: Any
    codings: tuple[Floats, ...] = ()
    labels: list[Any] | None = None


class _Layout(NamedTuple):
    terms: list[str]
    # Per block of columns: its factors' names, each with whether its coding is the reduced one.
    products: list[list[tuple[str, bool]]]


class DesignMatrix:
    """Call it with the columns' values for the matrix: one column per term, then any offset."""

    def __init__(self, formula: Formula, expressions: Expressions) -> None:
        self._factors = {name: _factor(it, expressions) for name, it in formula.factors.items()}
        self._offsets = formula.offsets
        key = repr([it.labels for it in self._factors.values()])
        if key not in formula.layouts:
            formula.layouts[key] = self._layout(formula)
        self.terms: list[str] = list(formula.layouts[key].terms)
        self._products = formula.layouts[key].products
        if len(set(self.terms)) < len(self.terms):
            raise QimputeError(f"Terms share a name in {listed_names(self.terms)}. Rename one.")
        # Only formulaic needed the samples, and they cannot all be pickled.
        self._factors = {name: it._replace(sample=None) for name, it in self._factors.items()}

    def _layout(self, formula: Formula) -> _Layout:
        is_cox = formula.family == "cox"
        # A baseline hazard takes the intercept's place: labels are coded as if there were one.
        terms = [(), *filter(None, formula.terms)] if is_cox else list(formula.terms)
        structure = self._structure(terms)[is_cox:]
        products = [
            [(part.factor.expr, part.reduced) for part in product.factors]
            for term in structure
            for product in term.scoped_terms
        ]
        return _Layout([name for term in structure for name in term.columns], products)

    def _structure(self, terms: list[tuple[str, ...]]) -> list[Any]:
        """formulaic's layout. Each factor is handed over as a value to look up, not as code."""
        formulaic, types = (require(it, "stats") for it in ("formulaic", "formulaic.parser.types"))
        intercept = [types.Factor("1", eval_method="literal")]
        factors = [[types.Factor(name, eval_method="lookup") for name in term] for term in terms]
        spec = [types.Term(own or intercept) for own in factors]
        matrix = formulaic.Formula(spec, _ordering="none").get_model_matrix(
            require("pandas", "stats").DataFrame(index=[0]),
            context={name: factor.sample for name, factor in self._factors.items()},
            output="numpy",
            na_action="ignore",
        )
        return list(matrix.model_spec.structure)

    def __call__(self, values: Values, n_rows: int) -> Floats:
        evaluated = {name: factor.evaluate(values) for name, factor in self._factors.items()}
        # Filled as its transpose, so that each term's values are contiguous.
        matrix, at = np.empty((len(self.terms) + bool(self._offsets), n_rows)), 0
        for product in self._products:
            block = _ONE
            for k, (name, is_reduced) in enumerate(product):
                rows, codings = evaluated[name], self._factors[name].codings
                if codings:
                    rows = look_up(codings[is_reduced].T, rows)
                elif np.ndim(rows) < 2:
                    rows = rows[None]
                if k:  # As in formulaic, the earlier factor's columns vary fastest.
                    rows = (rows[:, None] * block).reshape(len(rows) * len(block), n_rows)
                block = rows
            matrix[at : at + len(block)] = block
            at += len(block)
        if self._offsets:
            matrix[-1] = sum(evaluated[name] for name in self._offsets)
        return matrix.T


def _factor(node: ast.expr, expressions: Expressions) -> _Factor:
    if isinstance(node, ast.Call) and syntax.called(node) in syntax.BASES:
        return _Factor(*expressions.basis(node))
    if isinstance(node, ast.Call) and syntax.called(node) == "C":
        return _label(node.args[0], expressions, **syntax.settings_of(node))
    if expressions.labels_of(node) is not None:
        return _label(node, expressions)
    return _Factor(expressions.number(node), np.zeros(1))


def _label(
    node: ast.expr,
    expressions: Expressions,
    contrasts: tuple[str, list[Any], dict[str, Any]] = ("Treatment", [], {}),
    levels: Any = None,
) -> _Factor:
    evaluate, labels = _codes(node, expressions)
    order = labels if levels is None else levels
    if not isinstance(order, list | tuple) or any(order.count(it) != 1 for it in labels):
        raise QimputeError(
            f"The levels of {ast.unparse(node)} must list each of {listed_names(labels)} once."
        )
    order = [level for level in order if level in labels]
    if len(order) < 2:
        raise QimputeError(
            f"{ast.unparse(node)} has only {listed_names(labels)} in the rows analysed, so its "
            "effect cannot be estimated. Take it out of the formula."
        )
    try:
        sample, matrices = _coded(_Contrasts(repr((contrasts, order)), contrasts, order))
    except (ValueError, TypeError) as error:
        raise QimputeError(
            f"Cannot code {ast.unparse(node)} by {contrasts[0]}: {error} Its labels are "
            f"{listed_names(labels)}."
        ) from error
    rows = [*map(order.index, labels), len(order)]
    return _Factor(evaluate, sample, tuple(it[rows] for it in matrices), order)


@dataclass(frozen=True)
class _Contrasts:
    text: str
    # The coding's name and arguments, and the labels in its order.
    call: tuple[str, list[Any], dict[str, Any]] = field(compare=False)
    order: list[Any] = field(compare=False)


@lru_cache(maxsize=32)  # Each of the m tables asks for the same ones.
def _coded(contrasts: _Contrasts) -> tuple[Any, list[Floats]]:
    """A sample for formulaic, and the two codings, each with a last row for gaps."""
    transforms = require("formulaic.transforms", "stats")
    (name, arguments, keywords), order = contrasts.call, contrasts.order
    owner, _, member = name.rpartition(".")
    maker = getattr(transforms.ContrastsRegistry, member) if owner else transforms.TRANSFORMS[name]
    coder = maker(*arguments, **keywords)
    matrices = [coder.get_coding_matrix(order, reduced_rank=it) for it in (False, True)]
    codings = [np.vstack([np.asarray(it, float), np.full(it.shape[1], np.nan)]) for it in matrices]
    return transforms.C(order[:1], coder, levels=order), codings


def _codes(node: ast.expr, expressions: Expressions) -> tuple[Evaluator, list[Any]]:
    """The evaluator of a node's codes, and their labels. Numbers' labels are those observed."""
    name = syntax.dotted_name(node)
    if (labels := expressions.labels_of(node)) is not None:
        return itemgetter(name), labels
    evaluate = expressions.number(node)
    with np.errstate(all="ignore"):
        observed = evaluate(expressions.values)
    observed = np.unique(observed[~np.isnan(observed)])
    spell: type = bool if syntax.operator_of(node) in syntax.COMPARISONS else float
    spell = expressions.columns[name].number_type if name else spell
    return partial(_position_among, observed, evaluate), [spell(it) for it in observed]


def _position_among(observed: Floats, evaluate: Evaluator, values: Values) -> Floats:
    numbers = evaluate(values)
    positions = np.searchsorted(observed, numbers)
    return np.where(observed.take(positions, mode="clip") == numbers, positions, np.nan)
