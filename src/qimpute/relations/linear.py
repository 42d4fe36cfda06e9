"""Sums, differences, units, one-hot groups and orders: relations that are linear."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.relations.parsing import written_name
from qimpute.relations.row_state import Relation, RowState
from qimpute.tables.kinds.column import Column

# What floating-point arithmetic can be off by, as a share of the terms' sizes.
EXACT = 1e-12
_SINGLE_PRECISION = 1e-7
# Many programs write numbers with six significant digits.
_SIX_DIGITS = 5e-6


@dataclass(frozen=True)
class Linear(Relation):
    """weights @ members is `total`, or at most that. The first member is the subject in words.

    It may be off by `tolerance`, plus `relative_tolerance` times the sizes of its terms.
    """

    members: tuple[int, ...]
    weights: tuple[float, ...]
    total: float
    is_equality: bool
    tolerance: float = 0.0
    relative_tolerance: float = EXACT

    def restrict(self, state: RowState) -> None:
        rows = state.rows_pending(self.members)
        if not len(rows):
            return
        weights = np.array(self.weights)[:, None]
        ends = [weights * [end[at][rows] for at in self.members] for end in (state.low, state.high)]
        least, most = np.minimum(*ends), np.maximum(*ends)
        known = ~np.isnan([state.values[at][rows] for at in self.members])
        room = self.tolerance + self.relative_tolerance * self._size(np.where(known, least, 0))
        below = self.total - _sums_of_others(most) - room
        above = self.total - _sums_of_others(least) + room
        if not self.is_equality:
            below, above = np.full_like(below, -np.inf), above - room
        is_last = known.sum(axis=0) == len(self.members) - 1
        for k, (at, weight) in enumerate(zip(self.members, self.weights, strict=True)):
            own = np.flatnonzero(state.pending[at][rows])
            low, high = (below[k, own] / weight, above[k, own] / weight)[:: 1 if weight > 0 else -1]
            state.narrow(at, rows[own], low, high)
            if self.is_equality:
                last = is_last[own]
                state.pin(at, rows[own[last]], low[last], high[last])

    def _size(self, terms: Floats) -> Floats:
        return np.abs(terms).sum(axis=0) + abs(self.total)

    def excess(self, quantities: Floats) -> Floats:
        """Return each row's error beyond the tolerance. `quantities` has a line per member."""
        terms = np.array(self.weights)[:, None] * quantities
        off = terms.sum(axis=0) - self.total
        room = self.tolerance + self.relative_tolerance * self._size(terms)
        return (np.abs(off) if self.is_equality else off) - room

    def broken(self, columns: Mapping[int, Column], values: Mapping[int, Floats]) -> Bits:
        quantities = np.array([columns[at].quantities(values[at]) for at in self.members])
        return self.excess(quantities) > 0

    def is_one_hot(self, columns: Mapping[int, Column]) -> bool:
        """Whether exactly one of some columns of 0 and 1 is 1."""
        is_sum_of_one = self.is_equality and set(self.weights) == {self.total}
        return is_sum_of_one and all(is_indicator(columns[at]) for at in self.members)

    def in_words(self, columns: Mapping[int, Column]) -> str:
        names = [written_name(columns[at].name) for at in self.members]
        weights, total = np.array(self.weights) / self.weights[0], self.total / self.weights[0]
        symbol = "==" if self.is_equality else "<=" if self.weights[0] > 0 else ">="
        grain = min(columns[at].grain for at in self.members)
        if symbol != "==" and weights.tolist() == [1, -1] and 0 < -self.total <= 1.001 * grain:
            return f"{names[0]} {symbol[0]} {names[1]}"
        if (weights > 0).all():
            return f"{_sum_in_words(weights, names, 0)} {symbol} {total:.10g}"
        return f"{names[0]} {symbol} {_sum_in_words(-weights[1:], names[1:], total)}"


def tolerant_forms(exact: Linear, columns: Mapping[int, Column]) -> Iterator[Linear]:
    """Yield an equality with ever more room: exact, in single precision, with rounded cells."""
    grains = [columns[at].grain for at in exact.members]
    rounding = float(np.abs(exact.weights) @ grains) / 2
    yield exact
    yield replace(exact, relative_tolerance=_SINGLE_PRECISION)
    yield replace(exact, tolerance=rounding)
    yield replace(exact, tolerance=rounding, relative_tolerance=_SIX_DIGITS)


def is_indicator(column: Column) -> bool:
    return column.kind == "binary" and column.is_quantity and column.usual_range == (0, 1)


def _sums_of_others(terms: Floats) -> Floats:
    """Per line, the sum of all the others. Subtracting its own would lose digits and infinities."""
    sums = np.zeros_like(terms)
    sums[1:] = terms[:-1].cumsum(axis=0)
    sums[:-1] += terms[:0:-1].cumsum(axis=0)[::-1]
    return sums


def _sum_in_words(weights: Floats, names: list[str], constant: float) -> str:
    terms = sorted(zip(weights.tolist(), names, strict=True), key=lambda term: term[0] < 0)
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.10g} * '}{name}"
        for weight, name in terms
    ]
    if constant:
        parts.append(f"{'-' if constant < 0 else '+'} {abs(constant):.10g}")
    return " ".join(parts).removeprefix("+ ")


# Each implied equality is checked for every gap of its columns, so their number has a limit.
_MAX_IMPLIED = 128


def implied_equalities(relations: Sequence[Relation]) -> list[Linear]:
    """Derive more equalities, by eliminating a shared column from two, again and again.

    With these, a cell that several equalities determine together is the last unknown of one.
    """
    found = [item for item in relations if isinstance(item, Linear) and item.is_equality]
    n_given, supports = len(found), [set(item.members) for item in found]
    for later, second in enumerate(found):  # The list grows on the way.
        for first in found[:later]:
            for shared in sorted(set(first.members).intersection(second.members)):
                implied = _eliminated(shared, first, second)
                members = set(implied.members)
                if members and not any(support <= members for support in supports):
                    found.append(implied)
                    supports.append(members)
                if len(found) == n_given + _MAX_IMPLIED:
                    return found[n_given:]
    return found[n_given:]


def _eliminated(shared: int, first: Linear, second: Linear) -> Linear:
    own, other = (dict(zip(it.members, it.weights, strict=True)) for it in (first, second))
    factor = -own[shared] / other[shared]
    weights = {at: own.get(at, 0) + factor * other.get(at, 0) for at in own | other}
    weights = {at: w for at, w in weights.items() if abs(w) > 1e-9 * abs(own.get(at, 0))}
    return Linear(
        members=tuple(weights),
        weights=tuple(weights.values()),
        total=first.total + factor * second.total,
        is_equality=True,
        tolerance=first.tolerance + abs(factor) * second.tolerance,
        relative_tolerance=first.relative_tolerance + second.relative_tolerance,
    )
