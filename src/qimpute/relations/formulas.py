"""Declared relations that are not linear, which are solved for a row's last unknown by search."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from qimpute.arrays import Bits, Floats, Indices, complete_rows
from qimpute.relations.expressions import Expression, columns_in, leaves, value_of
from qimpute.relations.row_state import Relation, RowState
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.names import LABEL_KINDS
from qimpute.tables.kinds.number_column import NumberColumn

# Halving an interval this often reaches the precision of a float.
_HALVINGS = 60
_ROOT_PRECISION = 1e-12
# Wide enough for single precision, and for a file written with seven digits.
_RELATIVE_TOLERANCE = 1e-6
# Positions in a column's range that a search starts from: closely within it, and some far outside.
_POSITIONS = np.concatenate([np.linspace(-0.5, 1.5, 65), [-8, -4, -2, -1, 2, 3, 5, 9]])
# Shares of its largest value, for roots next to zero, where logarithms and quotients end.
_NEAR_ZERO = 10.0 ** np.array([-12, -6, -3, -2])


@dataclass(frozen=True)
class Declared(Relation):
    """A relation that the user wrote as `text`. `tree` is the part of it that this one keeps."""

    text: str
    tree: Expression
    members: tuple[int, ...]

    def in_words(self, columns: Mapping[int, Column]) -> str:
        return self.text

    def _at(
        self, tree: Expression, state: RowState, at: int, rows: Indices, tried: Floats
    ) -> Floats:
        """Rows by tries: the expression, with the values `tried` for one column."""
        values = {other: state.values[other][rows, None] for other in self.members}
        return value_of(tree, state.columns, values | {at: tried}) + np.zeros((len(rows), 1))

    def _tries(self, column: Column) -> Floats:
        if isinstance(column, LabelColumn):
            return np.arange(len(column.levels), dtype=float)
        assert isinstance(column, NumberColumn)
        named = np.array([leaf[1] for leaf in leaves(self.tree) if leaf[0] == "number"])
        size = max(abs(float(column.low)), abs(float(column.high)))
        tries = [column.at(_POSITIONS), named * column.quantity_unit, size * _NEAR_ZERO]
        return np.unique(np.concatenate(tries))


@dataclass(frozen=True, kw_only=True)
class Equation(Declared):
    """`tree` is ("==", left, right). With `is_rounded`, each cell may be off by its rounding."""

    is_rounded: bool = False
    is_equality: bool = field(default=True, init=False)

    @property
    def _difference(self) -> Expression:
        return ("-", *self.tree[1:])

    def restrict(self, state: RowState) -> None:
        for at in self.members:
            rows = np.flatnonzero(state.last_unknown(at, self.members))
            if len(rows):
                roots = self._roots(state, at, rows)
                rows, roots = rows[np.isfinite(roots)], roots[np.isfinite(roots)]
                room = state.columns[at].grain / 2 * self.is_rounded + _ROOT_PRECISION * abs(roots)
                state.pin(at, rows, roots - room, roots + room)

    def _roots(self, state: RowState, at: int, rows: Indices) -> Floats:
        """Solve for one column, as quantities. Of several roots, take the most central."""
        column = state.columns[at]
        for own, other in self.tree[1:], self.tree[:0:-1]:
            if own == ("column", at) and at not in columns_in(other):
                return self._at(other, state, at, rows, np.zeros(1))[:, 0]
        tries = self._tries(column)
        off = self._at(self._difference, state, at, rows, tries)
        if isinstance(column, LabelColumn):
            return column.quantities(tries[np.nan_to_num(np.abs(off), nan=np.inf).argmin(axis=1)])
        assert isinstance(column, NumberColumn)
        signs, middle_place = np.sign(off), np.searchsorted(tries, column.at(np.array(0.5)))
        distances = np.abs(np.arange(len(tries) - 1) + 0.5 - middle_place)
        crossings = np.where(signs[:, :-1] * signs[:, 1:] <= 0, distances, np.inf)
        nearest, each = crossings.argmin(axis=1), np.arange(len(rows))
        low, high, sign = tries[nearest, None], tries[nearest + 1, None], signs[each, nearest, None]
        for _ in range(_HALVINGS):
            middle = low / 2 + high / 2
            is_below = np.sign(self._at(self._difference, state, at, rows, middle)) * sign > 0
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        # The sign also changes at a pole, where the difference has grown and not shrunk.
        left = np.abs(self._at(self._difference, state, at, rows, high)[:, 0])
        is_root = left <= np.maximum(np.abs(off[each, nearest]), np.abs(off[each, nearest + 1]))
        is_root &= np.isfinite(crossings[each, nearest])
        return np.where(is_root, column.quantities(high[:, 0]), np.nan)

    def broken(self, columns: Mapping[int, Column], values: Mapping[int, Floats]) -> Bits:
        off = value_of(self._difference, columns, values)
        room = _RELATIVE_TOLERANCE * np.abs(value_of(self.tree[1], columns, values))
        for at in self.members:
            column = columns[at]
            if isinstance(column, NumberColumn):
                nudge = _RELATIVE_TOLERANCE * np.abs(values[at])
                nudge += self.is_rounded * column.grain / 2 * column.quantity_unit
                nudged = (
                    value_of(self._difference, columns, {**values, at: values[at] + way * nudge})
                    for way in (1, -1)
                )
                with np.errstate(invalid="ignore"):
                    room = room + np.nan_to_num(np.fmax(*(np.abs(it - off) for it in nudged)))
        is_complete = complete_rows([values[at] for at in self.members])
        return is_complete & ~(np.isfinite(off) & (np.abs(off) <= room))


@dataclass(frozen=True, kw_only=True)
class Requirement(Declared):
    """`tree` must be true. With a `follow_up`, only in the rows where that has an answer."""

    follow_up: int | None = None

    def _binding(self, state: RowState, at: int) -> Bits:
        """The rows in which this cell is pending and the requirement applies."""
        if self.follow_up is None:
            return state.pending[at]
        return state.pending[at] & state.answered[self.follow_up]

    def restrict(self, state: RowState) -> None:
        for at in self.members:
            rows = np.flatnonzero(self._binding(state, at))
            if len(rows) and state.columns[at].kind in LABEL_KINDS:
                possible = self._at(self.tree, state, at, rows, self._tries(state.columns[at])) != 0
                single = possible.sum(axis=1) == 1
                state.settle(at, rows[single], possible[single].argmax(axis=1).astype(float))

    def allowed(self, state: RowState, at: int, rows: Indices, options: Floats) -> Bits | None:
        is_free = ~self._binding(state, at)[rows, None]
        return is_free | (self._at(self.tree, state, at, rows, options) != 0)

    def repaired(self, state: RowState, at: int, rows: Indices, values: Floats) -> Floats:
        column, holds = state.columns[at], self._at(self.tree, state, at, rows, values[:, None])
        is_undefined = np.isnan(holds[:, 0]) & state.last_unknown(at, self.members)[rows]
        wrong = np.flatnonzero(self._binding(state, at)[rows] & ((holds[:, 0] == 0) | is_undefined))
        if not len(wrong) or not isinstance(column, NumberColumn):
            return values
        tries, rows, bad = column.rounded(self._tries(column)), rows[wrong], values[wrong, None]
        distances = np.where(self._passes(state, at, rows, tries), np.abs(tries - bad), np.inf)
        good = tries[distances.argmin(axis=1), None]
        for _ in range(_HALVINGS):
            middle = column.rounded(good / 2 + bad / 2)
            is_good = self._passes(state, at, rows, middle)
            good, bad = np.where(is_good, middle, good), np.where(is_good, bad, middle)
        values, possible = values.copy(), np.isfinite(distances.min(axis=1))
        values[wrong[possible]] = good[possible, 0]
        return values

    def _passes(self, state: RowState, at: int, rows: Indices, tried: Floats) -> Bits:
        """Whether each try makes it true, or leaves it open because another cell is unknown."""
        holds = self._at(self.tree, state, at, rows, tried)
        is_last = state.last_unknown(at, self.members)[rows, None]
        return np.where(np.isnan(holds), ~is_last, holds != 0)

    def broken(self, columns: Mapping[int, Column], values: Mapping[int, Floats]) -> Bits:
        is_false = value_of(self.tree, columns, values) == 0
        return is_false if self.follow_up is None else is_false & ~np.isnan(values[self.follow_up])
