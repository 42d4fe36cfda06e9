"""Expressions over a row's cells, as trees of tuples: (operation, argument, ...).

The leaves are ("number", 2.5), ("column", position) and ("one_of", position, codes). A column
stands for its quantities, so dates and durations count in days. True is 1 and false is 0, and
anything that rests on a gap is NaN.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from qimpute.tables.kinds.column import Column

Expression: TypeAlias = tuple[Any, ...]


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a - b), np.nan, compare(a, b))


def _both(a: Any, b: Any) -> Any:
    """False as soon as one side is, even if the other is unknown."""
    return np.where((a == 0) | (b == 0), 0.0, np.abs(np.sign(a * b)))


def _negated(a: Any) -> Any:
    return 1 - np.abs(np.sign(a))


# Those that users may call.
FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "round": np.rint,
    "floor": np.floor,
    "ceil": np.ceil,
    "min": np.minimum,
    "max": np.maximum,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    "and": _both,
    "or": lambda a, b: _negated(_both(_negated(a), _negated(b))),
    "not": _negated,
}


def value_of(tree: Expression, columns: Mapping[int, Column], values: Mapping[int, Any]) -> Any:
    """The columns' `values` may be of any shapes that broadcast."""

    def walk(node: Expression) -> Any:
        match node:
            case ("number", number):
                return np.float64(number)
            case ("column", at):
                return columns[at].quantities(values[at])
            case ("one_of", at, codes):
                return np.where(np.isnan(values[at]), np.nan, np.isin(values[at], codes))
        return OPERATIONS[node[0]](*map(walk, node[1:]))

    with np.errstate(all="ignore"):
        return walk(tree)


def n_arguments(operation: str) -> int:
    return 1 if operation == "not" else getattr(OPERATIONS[operation], "nin", 2)


def leaves(tree: Expression) -> Iterator[Expression]:
    if tree[0] in ("number", "column", "one_of"):
        yield tree
    else:
        for argument in tree[1:]:
            yield from leaves(argument)


def columns_in(tree: Expression) -> list[int]:
    return sorted({leaf[1] for leaf in leaves(tree) if leaf[0] != "number"})


def as_linear(tree: Expression) -> tuple[dict[int, float], float] | None:
    """Each column's weight and the constant, or None if the expression is not linear."""
    if not columns_in(tree):
        return {}, float(value_of(tree, {}, {}))
    if tree[0] == "column":
        return {tree[1]: 1.0}, 0.0
    if tree[0] not in ("+", "-", "*", "/"):
        return None
    left, right = as_linear(tree[1]), as_linear(tree[2])
    if left is None or right is None:
        return None
    if tree[0] in "+-":
        sign = 1 if tree[0] == "+" else -1
        weights = {at: left[0].get(at, 0) + sign * right[0].get(at, 0) for at in left[0] | right[0]}
        return {at: weight for at, weight in weights.items() if weight}, left[1] + sign * right[1]
    if tree[0] == "*" and not left[0]:
        left, right = right, left
    if right[0] or not right[1]:
        return None
    factor = right[1] if tree[0] == "*" else 1 / right[1]
    return {at: weight * factor for at, weight in left[0].items()}, left[1] * factor
