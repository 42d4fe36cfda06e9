"""From what circuits read to cells that a table may hold. Fills and draws both end here."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Floats, Indices
from qimpute.model.given import ruled_out
from qimpute.planning.plan import Plan
from qimpute.relations.expressions import value_of
from qimpute.relations.settling import Settling
from qimpute.relations.system import columns_of
from qimpute.tables.allowed import Allowed
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Decision, warn_of
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.new_cells import NewCells, as_new_cells


class Guesses(NamedTuple):
    """Valid values for some of a column's gaps. The rows ascend."""

    rows: Indices
    values: Floats


class Completion:
    """Some rows on their way from gaps to valid values.

    Attributes:
        known: The observed values, and those that relations determine from them.
        n_broken: After `finish`, per kept relation, the filled rows in which it could not be kept.
    """

    def __init__(
        self,
        plan: Plan,
        values: Mapping[int, Floats],
        wanted: Mapping[int, Bits],
        absent: Mapping[int, Bits] | None = None,
    ) -> None:
        self.plan, self.wanted = plan, wanted
        self.settling = Settling(plan.relations, plan.columns, values, absent)
        self.known = {**values, **self.settling.values}
        self.n_broken = np.zeros(len(plan.relations.kept), dtype=int)

    def open_rows(self, at: int) -> Indices:
        """The wanted gaps that may need a reading of their circuits."""
        return np.flatnonzero(self.wanted[at] & np.isnan(self.known[at]))

    def finish(self, reader: "GivenValues", first: Collection[int] = ()) -> dict[int, Guesses]:
        """Returns valid values for the wanted gaps. Others give way to the columns `first`."""
        relations, settled = self.plan.relations, self.settling.values
        order = [at for at in relations.order if at in self.wanted]
        order.sort(key=lambda at: at not in first or at in relations.follow_ups)
        self.settling.settle(self.wanted, reader, order)
        guesses = {}
        for at, wanted in self.wanted.items():
            values = settled.get(at)
            if values is None:
                # What the row's group has told is known without a relation.
                values = np.where(np.isnan(self.known[at]), reader.values[at], self.known[at])
            rows, column = np.flatnonzero(wanted & ~np.isnan(values)), self.plan.columns[at]
            own = values[rows] if at in settled else column.valid(values[rows])
            guesses[at] = Guesses(rows, own)
        for k, relation in enumerate(relations.kept):
            filled = [self.wanted[at] for at in columns_of(relation) if at in self.wanted]
            if filled:
                is_broken = relation.broken(self.plan.columns, settled)
                self.n_broken[k] = (is_broken & np.any(filled, axis=0)).sum()
        return guesses


class GivenValues:
    """A `Reader` of values that are at hand: one per row, and NaN where none is needed."""

    def __init__(self, values: dict[int, Floats]) -> None:
        self.values = values

    def __call__(self, at: int, rows: Indices, allowed: Allowed) -> Floats:
        values = self.values[at][rows]
        if allowed.labels is None:
            return np.where(np.isnan(values), allowed.low, values)
        if len(wrong := ruled_out(values := np.nan_to_num(values), allowed)):
            values[wrong] = self._other_labels(at, rows[wrong], allowed.take(wrong))
        return values

    def _other_labels(self, at: int, rows: Indices, allowed: Allowed) -> Floats:
        """Returns an allowed label for each of the rows whose own is not allowed."""
        return np.asarray(allowed.labels).argmax(axis=1).astype(float)


def valid_quantiles(
    plan: Plan, known: Mapping[int, Floats], at: int, column: NumberColumn, quantiles: Floats
) -> Floats:
    """Rows by ascending levels, moved to values that the relations allow.

    They are NaN where a follow-up does not apply. Where that is not known, they suppose it does.
    """
    if at in plan.relations.order:
        every = {at: np.ones(len(quantiles), dtype=bool)}
        for line in quantiles.T:
            settling = Settling(plan.relations, plan.columns | {at: column}, known)
            settling.settle(every, GivenValues({at: line}), [at])
            np.copyto(line, settling.values[at], where=~np.isnan(settling.values[at]))
    if condition := plan.relations.follow_ups.get(at):
        quantiles[value_of(condition.tree, plan.columns, known) == 0] = np.nan
    return np.sort(quantiles, axis=1)


def warn_of_broken(plan: Plan, n_broken: NDArray[Any]) -> None:
    broken = []
    for relation, count in zip(plan.relations.kept, n_broken.tolist(), strict=True):
        if count:
            message = f"breaks {relation.in_words(plan.columns)} in {count:,} filled row(s)"
            broken.append(Decision(plan.names[relation.members[0]], message))
    why = "Those rows' observed cells, bounds or kinds leave no value that keeps every relation."
    warn_of("Some relations cannot be kept", broken, why)


def as_cells(
    plan: Plan, cells: Mapping[int, Cells], guesses: Mapping[int, Guesses]
) -> dict[int, NewCells]:
    """Returns the guesses in the types that the columns are stored in."""
    return {
        at: as_new_cells(plan.columns[at], cells[at], rows, values)
        for at, (rows, values) in guesses.items()
        if len(rows)
    }
