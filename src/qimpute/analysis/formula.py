"""Parses a formula. formulaic expands its operators into terms, and evaluates nothing."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any

from qimpute.analysis.syntax import called, check, columns_named_in
from qimpute.errors import QimputeError, require

FAMILIES = ("gaussian", "binomial", "poisson", "cox")
# A backticked name, a name in patsy's Q("..."), or a quoted text, whose backticks are not names.
_QUOTED = re.compile(r"""`([^`]+)`|\bQ\((?:'([^']+)'|"([^"]+)")\)|'[^']*'|"[^"]*\"""")
# The time to expand (a + b + ...) ** n grows exponentially with n.
_MAX_ORDER = 5


@dataclass(frozen=True)
class Formula:
    """A checked formula.

    Attributes:
        outcomes: The columns that its left side reads. For Cox, the time's come first.
        predictors: The columns that its right side reads.
        left: The outcome's expression, or those of the time and the event.
        factors: The right side's expressions, by their names in the results.
        terms: Each term's factors. The intercept has none.
        offsets: The factors that enter with a coefficient of one.
        layouts: Design matrices' layouts, by the factors' labels. formulaic is slow to make one.
    """

    text: str
    family: str
    outcomes: tuple[str, ...]
    predictors: tuple[str, ...]
    left: tuple[ast.expr, ...]
    factors: dict[str, ast.expr]
    terms: tuple[tuple[str, ...], ...]
    offsets: tuple[str, ...]
    layouts: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.outcomes + self.predictors


def parse_formula(text: str, family: str, columns: Iterable[Any]) -> Formula:
    """Check a formula against a table's column names, which it knows by their `str`."""
    if family not in FAMILIES:
        raise QimputeError(f"family must be one of {', '.join(FAMILIES)}, not {family!r}.")
    if not isinstance(text, str):
        raise QimputeError(f"A formula is a text such as 'y ~ x * z', not {type(text).__name__}.")
    return _parsed(text, family, tuple(map(str, columns)))


@lru_cache(maxsize=16)
def _parsed(text: str, family: str, columns: tuple[str, ...]) -> Formula:
    errors = require("formulaic.errors", "stats")
    try:
        return _Parser(text, list(columns)).parse(family)
    except (errors.FormulaicError, SyntaxError, RecursionError, MemoryError) as error:
        reason = str(getattr(error, "msg", error)).partition("\n")[0].rstrip(".")
        raise QimputeError(
            f"Cannot read the formula {text!r}: {reason}. Write it like 'y ~ x * z + I(x**2)', "
            "with backticks round a name that has spaces or signs."
        ) from error


def _expanded(code: str, others: list[str]) -> Any:
    """formulaic's terms for a right side, in which a dot stands for the other columns."""
    formulaic = require("formulaic", "stats")
    # With no features, it refuses a second ~ and the | of a formula in several parts.
    parser = require("formulaic.parser", "stats").DefaultFormulaParser(feature_flags=set())
    context = {"__formulaic_variables_available__": others}
    try:
        return formulaic.Formula(code, _parser=parser, _context=context)
    except (AttributeError, TypeError) as error:  # How it fails on "[)" and on "0 / x".
        raise SyntaxError("its brackets or operators do not fit together") from error


def _columns_in(nodes: Iterable[ast.expr]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for node in nodes for name in columns_named_in(node)))


class _Parser:
    def __init__(self, text: str, columns: list[str]) -> None:
        self._text, self._columns = text, columns
        # Quoted names are swapped for plain ones while parsing, so they may hold any character.
        self._prefix = "_column"
        while any(self._prefix in it for it in (text, *columns)):
            self._prefix += "x"
        self._quoted: dict[str, str] = {}

    def parse(self, family: str) -> Formula:
        plain = _QUOTED.sub(self._stand_in, self._text)
        left_text, tilde, right_text = (part.strip() for part in plain.partition("~"))
        if not (left_text and tilde and right_text):
            raise SyntaxError("it needs an outcome, then ~, then the predictors")
        left = self._left(left_text, family)
        outcomes = _columns_in(left)
        factors, terms = self._right(right_text, outcomes)
        offsets = tuple(name for name, node in factors.items() if called(node) == "offset")
        terms = [term for term in terms if not (len(term) == 1 and term[0] in offsets)]
        if any(name in offsets for term in terms for name in term):
            raise QimputeError("An offset cannot be part of an interaction. Add it with +.")
        if not any(terms) and (family == "cox" or not terms):
            raise QimputeError(f"The formula {self._text!r} has nothing to estimate. Add a term.")
        predictors = _columns_in(factors.values())
        for name in (*outcomes, *predictors):
            if name in outcomes and name in predictors:
                raise QimputeError(
                    f"Column {name!r} is on both sides of the formula. Take it off one, or make "
                    "the outcome a column of its own."
                )
            if self._columns.count(name) > 1:
                raise QimputeError(f"Several columns are called {name!r}. Rename all but one.")
        return Formula(
            self._text, family, outcomes, predictors, left, factors, tuple(terms), offsets
        )

    def _stand_in(self, match: re.Match[str]) -> str:
        name = match[1] or match[2] or match[3]
        if not name:
            return match[0]
        stand_ins = {name: stand_in for stand_in, name in self._quoted.items()}
        stand_in = stand_ins.get(name, f"{self._prefix}{len(self._quoted)}_")
        self._quoted[stand_in] = name
        return stand_in

    def _tree(self, code: str) -> ast.expr:
        tree = ast.parse(code.strip(), mode="eval").body
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = self._quoted.get(node.id, node.id)
        return tree

    def _left(self, code: str, family: str) -> tuple[ast.expr, ...]:
        tree = ast.Name(code) if code in self._columns else self._tree(code)
        parts = [tree]
        if called(tree) == "Surv" and family != "cox":
            raise QimputeError(f"Surv(...) is the outcome of family 'cox', not of {family!r}.")
        if family == "cox":
            is_survival = isinstance(tree, ast.Call) and called(tree) == "Surv"
            parts = tree.args if isinstance(tree, ast.Call) and not tree.keywords else []
            if not is_survival or len(parts) != 2:
                raise QimputeError("A Cox model's formula must start with 'Surv(time, event) ~'.")
        elif isinstance(tree, ast.BinOp):
            raise QimputeError(
                f"A formula has one outcome. To compute it, write I({ast.unparse(tree)})."
            )
        for part in parts:
            check(part, self._columns)
            if not columns_named_in(part):
                raise QimputeError(f"The outcome {ast.unparse(part)} must name a column.")
        return tuple(parts)

    def _right(
        self, code: str, outcomes: tuple[str, ...]
    ) -> tuple[dict[str, ast.expr], list[tuple[str, ...]]]:
        self._check_tokens(code)
        factors: dict[str, ast.expr] = {}
        terms: dict[frozenset[str], tuple[str, ...]] = {}
        for term in _expanded(code, [name for name in self._columns if name not in outcomes]):
            names = []
            for factor in term.factors:
                if factor.eval_method.value != "literal":
                    is_code = factor.eval_method.value == "python"
                    name, node = self._factor(factor.expr, is_code=is_code)
                    known = factors.setdefault(name, node)
                    if ast.unparse(known) != ast.unparse(node) or type(known) is not type(node):
                        raise QimputeError(f"{name} is a column and an expression. Rename it.")
                    names.append(name)
                elif factor.expr != "1":
                    raise SyntaxError(f"arithmetic with {factor.expr} belongs inside I(...)")
            terms.setdefault(frozenset(names), tuple(dict.fromkeys(names)))
        return factors, list(terms.values())

    def _check_tokens(self, code: str) -> None:
        """Check every expression before formulaic's parser is given any."""
        tokens = list(require("formulaic.parser.algos.tokenize", "stats").tokenize(code))
        for token in tokens:
            if token.kind.value == "python":
                self._factor(token.token, is_code=True)
        for before, token in pairwise(tokens):
            if token.token in ("**", "^") and before.kind.value in ("name", "python"):
                name = self._spelled(before.token)
                raise QimputeError(
                    f"In a formula, {token.token} crosses terms, so it would leave {name} as it "
                    f"is. For a power, write I({name}**2)."
                )
            if before.token in ("**", "^") and token.token not in map(str, range(_MAX_ORDER + 1)):
                raise SyntaxError(f"terms can be crossed up to order {_MAX_ORDER}")

    def _factor(self, text: str, *, is_code: bool) -> tuple[str, ast.expr]:
        """A factor's name in the results, and its checked expression."""
        name = self._spelled(text) if is_code else self._quoted.get(text, text)
        node = self._tree(text) if is_code else ast.Name(name)
        check(node, self._columns, is_factor=True)
        if not columns_named_in(node):
            raise QimputeError(f"The term {name} must name a column.")
        # Without its backticks, a column called 1 would be taken for the intercept.
        return "`1`" if name == "1" else name, node

    def _spelled(self, code: str) -> str:
        return re.sub(rf"{self._prefix}\d+_", lambda match: f"`{self._quoted[match[0]]}`", code)
