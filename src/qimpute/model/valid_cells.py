"""From what circuits read to cells that a table may hold. Fills and draws both end here."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from numpy.typing import NDArray

from qimpute.arrays import Indices
from qimpute.tables.cells import Cells
from qimpute.tables.new_cells import NewCells, as_new_cells
from qimpute.tables.plan import Plan


class Guesses(NamedTuple):
    """Values for some of a column's gaps. The rows ascend."""

    rows: Indices
    values: NDArray[Any]


def valid_values(
    plan: Plan, cells: Mapping[int, Cells], guesses: Mapping[int, Guesses]
) -> dict[int, Guesses]:
    """The nearest values that are valid, given the rest of each row in `cells`."""
    return {
        at: Guesses(rows, plan.columns[at].valid(values)) for at, (rows, values) in guesses.items()
    }


def valid_cells(
    plan: Plan, cells: Mapping[int, Cells], guesses: Mapping[int, Guesses]
) -> dict[int, NewCells]:
    """The same, in the types that the columns are stored in."""
    return {
        at: as_new_cells(plan.columns[at], cells[at], *valid)
        for at, valid in valid_values(plan, cells, guesses).items()
    }
