"""What a column's circuits read of other rows, as JSON."""

from collections.abc import Sequence

from qimpute.bits.neighbours.inputs import NeighbourInput
from qimpute.export.columns import Json, described_column, described_registers, finite_or_null
from qimpute.model.fitted import Fitted
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.plan import Plan
from qimpute.tables.rows.structure import WINDOW


def described_neighbours(fitted: Fitted, inputs: Sequence[NeighbourInput]) -> Json | None:
    plan = fitted.model.plan
    if not (structure := plan.structure):
        return None
    return {
        "group": [plan.names[at] for at in structure.group],
        "time": None if structure.time is None else plan.names[structure.time],
        "time_step": structure.time_step,
        "past_only": structure.past_only,
        "window": WINDOW,
        "constants": [plan.names[at] for at in structure.constants],
        "measures": {item.column.name: _measure(plan, item) for item in inputs},
    }


def _measure(plan: Plan, item: NeighbourInput) -> Json:
    sort, (at, feature), numbers, default = item.measure
    column = plan.columns[at]
    has_line = isinstance(column, LabelColumn) and not sort.startswith("label")
    return {
        "sort": sort,
        "column": column.name,
        "one_of": described_registers(column)[feature]["one_of"] if has_line else None,
        "numbers": numbers,
        "default": finite_or_null([default])[0],
        "map": described_column(item.column),
    }
