"""What a factor of a formula may contain. Its syntax tree is interpreted, and never run as code."""

import ast
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qimpute.errors import QimputeError, column_hint

TRANSFORMS: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    "abs": np.abs,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "sin": np.sin,
    "sqrt": np.sqrt,
}
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
}
# formulaic's transforms that learn from the data, and the settings that each takes, in order.
SCALINGS = {"center": (), "scale": ("center", "scale", "ddof")}
BASES = {
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "lower_bound", "upper_bound"),
    "cr": ("df", "knots", "lower_bound", "upper_bound", "constraints"),
    "cc": ("df", "knots", "lower_bound", "upper_bound", "constraints"),
}
_SETTINGS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys([*TRANSFORMS, "offset"], ()),
    **SCALINGS,
    **BASES,
    "C": ("contrasts", "levels"),
}
_CONTRASTS = (
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *("contr.treatment", "contr.sum", "contr.helmert", "contr.diff", "contr.poly", "contr.SAS"),
)
# More columns than this from one transform is a slip of the hand, and could exhaust memory.
_MAX_BASIS = 100


def dotted_name(node: ast.expr) -> str:
    """Such as "x", "np.log" or "Sepal.Length". Empty for anything else."""
    if isinstance(node, ast.Attribute) and (owner := dotted_name(node.value)):
        return f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def called(node: ast.expr) -> str:
    """The function that a node calls, if any."""
    name = dotted_name(node.func) if isinstance(node, ast.Call) else ""
    return name[3:] if name.startswith("np.") and name[3:] in TRANSFORMS else name


def operands(node: ast.expr) -> list[ast.expr]:
    """The expressions that a checked node is computed from."""
    if isinstance(node, ast.BinOp):
        return [node.left, node.right]
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    if isinstance(node, ast.UnaryOp):
        return [node.operand]
    return node.args[:1] if isinstance(node, ast.Call) else []


def operator_of(node: ast.expr) -> type | None:
    if isinstance(node, ast.Compare) and len(node.ops) == 1:
        return type(node.ops[0])
    return type(node.op) if isinstance(node, ast.BinOp | ast.UnaryOp) else None


def columns_named_in(node: ast.expr) -> list[str]:
    if name := dotted_name(node):
        return [name]
    return list(dict.fromkeys(name for part in operands(node) for name in columns_named_in(part)))


def check(node: ast.expr, columns: Sequence[str], *, is_factor: bool = False) -> None:
    """Refuse all but columns, constants, arithmetic, comparisons and the listed functions."""
    if name := dotted_name(node):
        if name not in columns:
            raise QimputeError(
                f"The formula names {name!r}, which is not a column. {column_hint(name, columns)} "
                "Put a name with spaces or signs in backticks."
            )
    elif isinstance(node, ast.Call):
        settings_of(node)
        if called(node) in (*BASES, "C", "offset") and not is_factor:
            raise QimputeError(
                f"{called(node)}(...) cannot stand inside another expression or as the outcome. "
                "Make it a term of its own."
            )
    elif operator_of(node) is ast.BitXor:
        raise QimputeError(f"Write a power with ** in place of ^ in {ast.unparse(node)}.")
    elif operator_of(node) not in OPERATORS | COMPARISONS and not (
        isinstance(node, ast.Constant) and isinstance(node.value, int | float | str)
    ):
        raise QimputeError(
            f"A formula cannot contain {ast.unparse(node)}. It may have columns, numbers, "
            "arithmetic, comparisons and functions; make anything else a column of the table."
        )
    for part in operands(node):
        check(part, columns)


def settings_of(call: ast.Call) -> dict[str, Any]:
    """A call's arguments after the first. Contrasts become (name, arguments, keywords)."""
    function = called(call)
    if function not in _SETTINGS:
        raise QimputeError(
            f"A formula cannot call {ast.unparse(call.func)}. Its functions are "
            f"{', '.join(_SETTINGS)}; make anything else a column of the table."
        )
    allowed = _SETTINGS[function]
    given = dict(zip(allowed, call.args[1:], strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    if len(call.args) + len(call.keywords) != 1 + len(given) or not given.keys() <= set(allowed):
        takes = f", then optionally {', '.join(allowed)}" if allowed else " and nothing else"
        raise QimputeError(f"In {ast.unparse(call)}, {function} takes one expression{takes}.")
    settings: dict[str, Any] = {}
    for key, value in given.items():
        settings[key] = _contrasts(value) if key == "contrasts" else _literal(value)
    for key in {"df", "degree"} & settings.keys():
        if not isinstance(settings[key], int) or not 1 <= settings[key] <= _MAX_BASIS:
            raise QimputeError(
                f"In {ast.unparse(call)}, {key} must be a whole number from 1 to {_MAX_BASIS}."
            )
    return settings


def _contrasts(node: ast.expr) -> tuple[str, list[Any], dict[str, Any]]:
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    if called(call) not in _CONTRASTS:
        raise QimputeError(
            f"{ast.unparse(node)} is not a known contrast. Use one of {', '.join(_CONTRASTS)}."
        )
    keywords = {str(keyword.arg): _literal(keyword.value) for keyword in call.keywords}
    return called(call), [_literal(argument) for argument in call.args], keywords


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError) as error:
        raise QimputeError(
            f"A setting in a formula must be a number, a quoted text or a list of them, not "
            f"{ast.unparse(node)}."
        ) from error
