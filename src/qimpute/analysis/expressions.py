"""Reads a pandas frame's columns as floats, and turns checked expressions into functions of them.

The functions are partials, not closures, so that a model can be pickled for a cluster.
"""

import ast
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import compress
from numbers import Real
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qimpute.analysis import syntax
from qimpute.arrays import Floats
from qimpute.errors import QimputeError, listed_names, require

Values: TypeAlias = Mapping[str, Floats]

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean")
_TIMES = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period")
Evaluator: TypeAlias = Callable[[Values], Floats]


class FrameColumn(NamedTuple):
    """One column of the frame.

    Attributes:
        labels: What each code stands for, in formulaic's order. None for numbers.
        number_type: bool, int or float: how a number is spelled in the name of a term.
    """

    values: Floats
    labels: list[Any] | None = None
    number_type: type = float


def read_columns(frame: Any, names: Iterable[str]) -> dict[str, FrameColumn]:
    column_at = {str(name): at for at, name in enumerate(frame.columns)}
    return {name: _read(name, frame.iloc[:, column_at[name]]) for name in names}


def _read(name: str, cells: Any) -> FrameColumn:
    pandas = require("pandas", "stats")
    present = ~np.asarray(pandas.isna(cells.array))
    if not present.any():
        raise QimputeError(f"Column {name!r} is empty. Take it out of the formula.")
    known = cells if present.all() else cells[present]
    kind = pandas.api.types.infer_dtype(known)
    if kind in _TIMES:
        raise QimputeError(
            f"Column {name!r} holds dates or durations, which have no unit in a formula. Make it "
            "a number, such as days since the start."
        )
    values = np.full(len(cells), np.nan)
    if kind in _NUMBERS:
        values[present] = known.to_numpy(dtype=float)
        return FrameColumn(values, None, {"boolean": bool, "integer": int}.get(kind, float))
    labels = pandas.Categorical(known)
    is_used = np.bincount(labels.codes, minlength=len(labels.categories)) > 0
    values[present] = (is_used.cumsum() - 1)[labels.codes]
    return FrameColumn(values, list(compress(labels.categories.tolist(), is_used)))


def values_of_levels(name: str, column: FrameColumn, levels: Sequence[Any]) -> Floats:
    """The value in `column` of each of a caller's levels. NaN for a label that no row has."""
    if column.labels is None:
        try:
            return np.array([float(level) for level in levels])
        except (TypeError, ValueError) as error:
            raise QimputeError(f"Column {name!r} holds numbers, unlike its levels.") from error
    codes = {str(label): code for code, label in enumerate(column.labels)}
    codes |= {label: code for code, label in enumerate(column.labels)}
    return np.array([codes.get(level, codes.get(str(level), np.nan)) for level in levels], float)


def look_up(table: Floats, codes: Floats) -> Floats:
    """The entries of each of the table's lines at the codes. The last is the one for NaN."""
    return table.take(np.fmin(codes, table.shape[-1] - 1).astype(np.intp), axis=-1)


class Expressions:
    """Builds evaluators. Transforms learn their means and knots from these columns, once."""

    def __init__(self, columns: dict[str, FrameColumn]) -> None:
        self.columns = columns
        self.values = {name: column.values for name, column in columns.items()}

    def labels_of(self, node: ast.expr) -> list[Any] | None:
        """The labels, if the node is a column of them."""
        name = syntax.dotted_name(node)
        return self.columns[name].labels if name else None

    def number(self, node: ast.expr) -> Evaluator:
        """The evaluator of a number. It must be finite wherever its columns have no gap."""
        evaluate = self._number(node)
        with np.errstate(all="ignore"):
            undefined = ~np.isfinite(evaluate(self.values))
        names = syntax.columns_named_in(node)
        for name in names:
            undefined &= ~np.isnan(self.values[name])
        if names and undefined.any():
            row = np.argmax(undefined)
            where = " and ".join(f"{name} is {self.values[name][row]:g}" for name in names)
            raise QimputeError(
                f"{ast.unparse(node)} is not a finite number in {undefined.sum():,} of the rows, "
                f"such as where {where}. Change the expression, or correct those cells."
            )
        return evaluate

    def basis(self, call: ast.Call) -> tuple[Evaluator, Any]:
        """The evaluator of a polynomial or spline, and one row as formulaic gives it."""
        inner = self.number(call.args[0])
        transform, known = self._learned(call, inner)
        return partial(_apply_basis, transform, inner, known), transform(np.array([known]))

    def _number(self, node: ast.expr) -> Evaluator:
        if name := syntax.dotted_name(node):
            labels = self.columns[name].labels
            if labels is None:
                return itemgetter(name)
            if all(isinstance(label, Real) for label in labels):
                table = np.array([*labels, np.nan], dtype=float)
                return partial(_apply, partial(look_up, table), [itemgetter(name)])
            raise QimputeError(
                f"Column {name!r} holds labels, where the formula needs a number. Compare it with "
                f"one of them, as in I({name} == {labels[0]!r})."
            )
        if isinstance(node, ast.Constant):
            if not isinstance(node.value, int | float) or abs(node.value) > 1e308:
                raise QimputeError(
                    f"The formula has {node.value!r} where it needs a number. A quoted text can "
                    "only be compared with a column of labels, by == or !=."
                )
            return partial(_constant, np.float64(node.value))
        operator, operands = syntax.operator_of(node), syntax.operands(node)
        if operator in (ast.Eq, ast.NotEq) and (sides := self._label_and_code(*operands)):
            return partial(_compare, syntax.COMPARISONS[operator], sides)
        parts = [self.number(part) for part in operands]
        if operator in syntax.COMPARISONS:
            return partial(_compare, syntax.COMPARISONS[operator], parts)
        if operator in syntax.OPERATORS:
            return partial(_apply, syntax.OPERATORS[operator], parts)
        if isinstance(node, ast.Call) and syntax.called(node) in syntax.SCALINGS:
            return partial(_apply, self._learned(node, parts[0])[0], parts)
        if syntax.called(node) in ("I", "offset"):
            return parts[0]
        return partial(_apply, syntax.TRANSFORMS[syntax.called(node)], parts)

    def _label_and_code(self, left: ast.expr, right: ast.expr) -> list[Evaluator] | None:
        """The two sides, if they are a column of labels and one of its labels."""
        column, label = (right, left) if isinstance(left, ast.Constant) else (left, right)
        labels = self.labels_of(column)
        if labels is None or not isinstance(label, ast.Constant):
            return None
        name = syntax.dotted_name(column)
        if label.value not in labels:
            raise QimputeError(
                f"No row has {label.value!r} in column {name!r}. Its labels are "
                f"{listed_names(labels)}."
            )
        return [itemgetter(name), partial(_constant, np.float64(labels.index(label.value)))]

    def _learned(self, call: ast.Call, inner: Evaluator) -> tuple[Callable[..., Any], float]:
        """formulaic's transform with its state fixed, and a value at which it is defined."""
        function, settings = syntax.called(call), syntax.settings_of(call)
        if function == "bs":
            settings["extrapolation"] = "extend"  # A draw may lie beyond the observed values.
        transform = partial(_transform, function, settings | {"_state": {}})
        with np.errstate(all="ignore"):
            known = np.atleast_1d(inner(self.values))
            known = known[np.isfinite(known)]
            if len(np.unique(known)) <= (settings.get("degree", 1) if function == "poly" else 1):
                raise QimputeError(
                    f"{ast.unparse(call)} has too few distinct values to work on. Simplify the "
                    "term, or take it out of the formula."
                )
            try:
                transform(known)
            except (ValueError, TypeError) as error:
                raise QimputeError(f"Cannot compute {ast.unparse(call)}: {error}") from error
        return transform, known[0]


def _transform(name: str, settings: dict[str, Any], points: Floats) -> Any:
    """Looked up at each call, because formulaic's splines cannot be pickled."""
    return require("formulaic.transforms", "stats").TRANSFORMS[name](points, **settings)


def _constant(value: Any, values: Values) -> Any:
    return value


def _apply(function: Callable[..., Any], parts: list[Evaluator], values: Values) -> Floats:
    return function(*[part(values) for part in parts])


def _compare(comparison: Callable[..., Any], parts: list[Evaluator], values: Values) -> Floats:
    left, right = parts[0](values), parts[1](values)
    return np.where(np.isnan(left) | np.isnan(right), np.nan, comparison(left, right))


def _apply_basis(
    transform: Callable[..., Any], inner: Evaluator, known: float, values: Values
) -> Floats:
    """One row per function of the basis."""
    points = inner(values)
    is_defined = np.isfinite(points)
    basis = transform(np.where(is_defined, points, known))
    basis = getattr(basis, "__wrapped__", basis)
    rows = np.array(list(basis.values())) if isinstance(basis, dict) else basis.T
    return np.where(is_defined, rows, np.nan)
