"""The rows of one table, as a fitted model sees them."""

from collections.abc import Mapping, Sequence

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.neighbours.inputs import with_neighbours
from qimpute.bits.neighbours.series import Neighbourhood, Surroundings
from qimpute.bits.signals import Signals
from qimpute.model.column_model import ColumnModel
from qimpute.model.valid_cells import Completion
from qimpute.planning.plan import Plan
from qimpute.tables.cells import Cells, RowSelection
from qimpute.tables.rows import Arrangement


class TableRows:
    """Gives the values of any of the rows and, with groups or time, their neighbours."""

    def __init__(self, plan: Plan, cells: Mapping[int, Cells] | Sequence[Cells]) -> None:
        self.plan, self.cells = plan, cells
        self.neighbourhood = known_neighbourhood(plan, cells) if plan.structure else None

    def values(self, rows: RowSelection) -> dict[int, Floats]:
        if self.neighbourhood is None:
            return self.plan.values(self.cells, rows)
        return {at: own[rows] for at, own in self.neighbourhood.values.items()}

    def signals(self, at: int, model: ColumnModel, own: Signals, rows: Indices) -> Signals:
        """`own` are the signals of these rows' own cells."""
        if self.neighbourhood is None or not model.neighbour_inputs:
            return own
        places = self.neighbourhood.arrangement.places[rows]
        return with_neighbours(
            own, model.neighbour_inputs, Surroundings(self.neighbourhood, at, places)
        )


def known_neighbourhood(
    plan: Plan,
    cells: Mapping[int, Cells] | Sequence[Cells],
    absent: Mapping[int, Bits] | None = None,
) -> Neighbourhood:
    """Of the observed values, those that relations determine, and those that a group shares."""
    arrangement = Arrangement.of(plan.structure, plan.columns, cells)
    values = Completion(plan, plan.values(cells), {}, absent).known
    if shared := [at for at in plan.structure.constants if at not in plan.relations.follow_ups]:
        values |= {at: arrangement.copied(values[at]) for at in shared}
        values = Completion(plan, values, {}, absent).known
    return Neighbourhood(arrangement, plan.columns, values)
