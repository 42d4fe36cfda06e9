"""From a user's text to an expression. Python only parses the text; nothing in it is run."""

import ast
import keyword
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from qimpute.errors import QimputeError, column_hint, listed
from qimpute.relations.expressions import FUNCTIONS, OPERATIONS, Expression
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.describing_numbers import as_value
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.names import LABEL_KINDS
from qimpute.tables.kinds.number_column import NumberColumn

_MAX_LENGTH = 5000
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<="}
_MIRRORED = {ast.Gt: ast.Lt, ast.GtE: ast.LtE}
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`""")
_ALLOWED = (
    "Use column names (in backticks if they are not plain words), numbers, + - * / **, "
    f"comparisons such as == and <=, and the functions {', '.join(FUNCTIONS)}"
)


class _Malformed(Exception):
    pass


def parse_expression(
    text: Any, option: str, names: Sequence[str], columns: Mapping[int, Column]
) -> Expression:
    """Parse a text, or raise an error that names the `option` that it came from."""
    try:
        if not isinstance(text, str) or len(text) > _MAX_LENGTH:
            raise _Malformed(f"It must be a text of at most {_MAX_LENGTH:,} characters")
        return _Parser(text, names, columns).tree
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        fault = f"It cannot be read. {_ALLOWED}"
    except _Malformed as error:
        fault = str(error)
    raise QimputeError(f"{option}: {str(text)[:200]!r}: {fault.removesuffix('.')}.")


def names_in(text: str) -> set[str]:
    """Every word that could name a column, in a text that may not even parse."""
    ticked = {match[1] for match in _QUOTED.finditer(text) if match[1]}
    return ticked | set(re.findall(r"[^\s()\[\]{},+*/<>=!-]+", _QUOTED.sub(" ", text)))


def written_name(name: str) -> str:
    """A column's name as an expression has it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


class _Parser:
    def __init__(self, text: str, names: Sequence[str], columns: Mapping[int, Column]) -> None:
        self.names, self.columns = names, columns
        self.ticked: dict[str, str] = {}
        self.source = _QUOTED.sub(self._unticked, " ".join(text.splitlines()).strip())
        try:
            self.tree = self._walk(ast.parse(self.source, mode="eval").body)
        except ValueError:  # A null character.
            raise SyntaxError from None

    def _unticked(self, match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        self.ticked[stand_in := f"_ticked_{len(self.ticked)}_"] = match[1]
        return f" {stand_in} " if match.start() else f"{stand_in} "

    def _walk(self, node: ast.expr) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as number) if math.isfinite(number):
                return ("number", float(number))
            case ast.Name():
                return self._quantity(self._position(node))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                symbol = "-" if isinstance(sign, ast.USub) else "+"
                return (symbol, ("number", 0.0), self._walk(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return ("not", self._walk(operand))
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                return (_ARITHMETIC[type(operator)], self._walk(left), self._walk(right))
            case ast.BoolOp(operator, operands):
                word = "and" if isinstance(operator, ast.And) else "or"
                return _chained(word, map(self._walk, operands))
            case ast.Compare(left, operators, others):
                return _chained("and", map(self._compare, [left, *others], operators, others))
            case ast.Call(ast.Name(name), arguments, []) if name in FUNCTIONS:
                return self._call(name, [self._walk(argument) for argument in arguments])
        raise _Malformed(f"{ast.unparse(node)[:60]!r} is not allowed. {_ALLOWED}")

    def _call(self, name: str, arguments: list[Expression]) -> Expression:
        if name == "round" and len(arguments) == 2:
            size = ("**", ("number", 10.0), arguments[1])
            return ("/", ("round", ("*", arguments[0], size)), size)
        if FUNCTIONS[name].nin == 2:
            if len(arguments) < 2:
                raise _Malformed(f"{name} takes two or more arguments")
            return _chained(name, arguments)
        if len(arguments) != 1:
            raise _Malformed(f"{name} takes one argument")
        return (name, arguments[0])

    def _position(self, node: ast.Name) -> int:
        # Python normalises some letters in a name, so it is looked up as it was written.
        name = self.ticked.get(node.id, ast.get_source_segment(self.source, node) or node.id)
        if name not in self.names:
            raise _Malformed(f"The table has no column {name!r}. {column_hint(name, self.names)}")
        if (position := self.names.index(name)) not in self.columns:
            raise _Malformed(
                f"Column {name!r} is passed through, as one that is empty, ignored or an "
                "identifier. It needs observed values and a kind in `kinds`"
            )
        return position

    def _quantity(self, position: int) -> Expression:
        if not self.columns[position].is_quantity:
            raise _Malformed(
                f"Column {self.names[position]!r} holds labels, which can only be compared with a "
                "label in quotes"
            )
        return ("column", position)

    def _compare(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> Expression:
        items = right.elts if isinstance(right, ast.List | ast.Tuple | ast.Set) else []
        if isinstance(operator, ast.In | ast.NotIn) and items:
            among = self._one_of(left, items)
            return among if isinstance(operator, ast.In) else ("not", among)
        kind: type = type(operator)
        if kind in _MIRRORED:
            left, kind, right = right, _MIRRORED[kind], left
        if kind not in _COMPARISONS:
            raise _Malformed("Compare with ==, !=, <, <=, >, >= or `in` a list")
        symbol = _COMPARISONS[kind]
        for name, other in (left, right), (right, left):
            if isinstance(name, ast.Name) and _is_text(other):
                return self._with_text(self._position(name), symbol, other, on_left=name is left)
        return (symbol, self._walk(left), self._walk(right))

    def _one_of(self, subject: ast.expr, items: list[ast.expr]) -> Expression:
        if isinstance(subject, ast.Name) and all(map(_is_text, items)):
            at = self._position(subject)
            if self.columns[at].kind in LABEL_KINDS:
                return ("one_of", at, self._codes(at, items))
        return _chained("or", (self._compare(subject, ast.Eq(), item) for item in items))

    def _with_text(self, at: int, symbol: str, text: ast.expr, *, on_left: bool) -> Expression:
        column = self.columns[at]
        if isinstance(column, LabelColumn):
            (code,) = self._codes(at, [text])
            if symbol in ("<", "<=") and not column.ordered:
                raise _Malformed(
                    f"The labels of {column.name!r} have no order. List them in `kinds`"
                )
            sides = np.arange(len(column.levels)), code
            holds = OPERATIONS[symbol](*(sides if on_left else sides[::-1]))
            return ("one_of", at, tuple(np.flatnonzero(holds).tolist()))
        assert isinstance(column, NumberColumn)
        try:
            value = float(as_value(ast.literal_eval(text), column.family))
        except (TypeError, ValueError):
            raise _Malformed(
                f"{ast.unparse(text)} is no value of {column.name!r}; write dates as '2024-01-31'"
            ) from None
        pair = [("column", at), ("number", float(column.quantities(np.array(value))))]
        return (symbol, *(pair if on_left else pair[::-1]))

    def _codes(self, at: int, texts: list[ast.expr]) -> tuple[int, ...]:
        column = self.columns[at]
        assert isinstance(column, LabelColumn)
        codes = {column.code_of(ast.literal_eval(text)) for text in texts} - {-1}
        if not codes:
            raise _Malformed(
                f"Column {column.name!r} has no label {ast.unparse(texts[0])}. Its labels are "
                f"{listed([repr(level) for level in column.levels])}"
            )
        return tuple(sorted(codes))


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _chained(operation: str, operands: Iterable[Expression]) -> Expression:
    return reduce(lambda left, right: (operation, left, right), operands)
