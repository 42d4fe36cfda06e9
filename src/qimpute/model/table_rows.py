"""The rows of one table, as a fitted model sees them."""

from collections.abc import Mapping, Sequence

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.neighbours.measures import with_neighbours
from qimpute.bits.neighbours.series import Neighbourhood, Surroundings
from qimpute.bits.signals import Signals
from qimpute.model.column_model import ColumnModel
from qimpute.model.valid_cells import Completion
from qimpute.planning.plan import Plan
from qimpute.tables.cells import Cells, RowSelection
from qimpute.tables.rows import Arrangement


class TableRows:
    """Gives the values of any of the rows and, with groups or time, their neighbours."""

    def __init__(
        self, plan: Plan, cells: Mapping[int, Cells] | Sequence[Cells], *, is_writable: bool = False
    ) -> None:
        self.plan, self.cells = plan, cells
        self.neighbourhood = hood = known_neighbourhood(plan, cells) if plan.structure else None
        # Unless they must be at hand, the values of a long table are read a batch at a time.
        self._values = hood.values if hood else plan.values(cells) if is_writable else {}

    def values(self, rows: RowSelection) -> dict[int, Floats]:
        if not self._values:
            return self.plan.values(self.cells, rows)
        return {at: own[rows] for at, own in self._values.items()}

    def write(self, rows: Indices, values: Mapping[int, Floats]) -> None:
        for at, own in values.items():
            self._values[at][rows] = own
            if self.neighbourhood:
                self.neighbourhood.replace(at, self._values[at])

    def signals(self, at: int, model: ColumnModel, own: Signals, rows: Indices) -> Signals:
        """Returns `own`, the signals of these rows' own cells, followed by their neighbours'."""
        if self.neighbourhood is None or not model.neighbour_inputs:
            return own
        around = Surroundings(self.neighbourhood, at, self.neighbourhood.arrangement.places[rows])
        return with_neighbours(own, model.neighbour_inputs, around)


class OwnCellHidden(TableRows):
    """Each row as `transform` would see it, were its cell of one column a gap."""

    def __init__(self, plan: Plan, cells: Mapping[int, Cells], at: int) -> None:
        super().__init__(plan, cells)
        observed = plan.columns[at].values(cells[at])
        self._at, self._is_observed = at, ~np.isnan(observed)
        self._own = np.full(len(observed), np.nan)
        if self.neighbourhood is not None:
            if at in plan.structure.constants and at not in plan.relations.follow_ups:
                self._own = _from_the_group(self.neighbourhood.arrangement, observed)
            known = self.neighbourhood.values[at]
            self._own = np.where(self._is_observed, self._own, known)

    def values(self, rows: RowSelection) -> dict[int, Floats]:
        values, plan = super().values(rows), self.plan
        if self.neighbourhood is not None:
            # A neighbourhood holds deductions, which would give the hidden cell away.
            for at in set(plan.relations.order) - set(plan.structure.constants):
                observed = plan.columns[at].values(self.cells[at].take(rows))
                values[at] = np.where(self._is_observed[rows], observed, values[at])
        return values | {self._at: self._own[rows]}


def _from_the_group(arrangement: Arrangement, values: Floats) -> Floats:
    """What each known cell of a group's constant would copy from the group's other rows."""
    known = arrangement.order[~np.isnan(values[arrangement.order])]
    copied = np.full(len(values), np.nan)
    # A gap copies a nearest known cell, so every second one can be hidden at once.
    for hidden in known[::2], known[1::2]:
        others = values.copy()
        others[hidden] = np.nan
        copied[hidden] = arrangement.copied(others)[hidden]
    return copied


def known_neighbourhood(
    plan: Plan,
    cells: Mapping[int, Cells] | Sequence[Cells],
    absent: Mapping[int, Bits] | None = None,
) -> Neighbourhood:
    """Returns the neighbourhood of the values that are observed, deduced or shared by a group."""
    arrangement = Arrangement.of(plan.structure, plan.columns, cells)
    values = Completion(plan, plan.values(cells), {}, absent).known
    if shared := [at for at in plan.structure.constants if at not in plan.relations.follow_ups]:
        values |= {at: arrangement.copied(values[at]) for at in shared}
        values = Completion(plan, values, {}, absent).known
    return Neighbourhood(arrangement, plan.columns, values)
