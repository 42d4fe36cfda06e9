"""A column's maps between cells, registers and values, as JSON."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from qimpute.model.fitted import Fitted, TextRounding
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.odd_values import NO_FENCES
from qimpute.tables.kinds.scales import LINEAR
from qimpute.tables.labels import Label

Json: TypeAlias = dict[str, Any]

_TIME_UNITS = {"datetime": "nanoseconds since 1970-01-01 UTC", "time": "nanoseconds since midnight"}
# A reader of format 1 would give wrong fills for a column with any of these.
FORMAT_2_KEYS = frozenset({"scale", "fences", "knees", "gap_values"})


def described_columns(fitted: Fitted, positions: Iterable[int]) -> dict[str, Json]:
    plan = fitted.model.plan
    return {
        plan.names[at]: described_column(
            plan.columns[at], plan.markers.get(at, []), fitted.text_rounding.get(at)
        )
        for at in positions
    }


def described_column(
    column: Column, gap_values: Sequence[Label] = (), rounding: TextRounding | None = None
) -> Json:
    """Keys that would change nothing are left out."""
    markers = {"gap_values": gap_values} if gap_values else {}
    if isinstance(column, LabelColumn):
        return {"labels": column.levels, **markers}
    assert isinstance(column, NumberColumn)
    unit = None if column.family == "number" else _TIME_UNITS.get(column.family, "nanoseconds")
    described: Json = {
        "low": column.low,
        "high": column.high,
        "floor": column.floor,
        "ceiling": column.ceiling,
        "step": column.step,
        "digits": column.width,
        "unit": unit,
        **markers,
    }
    if column.scale != LINEAR:
        described["scale"] = {"centre": column.scale.centre, "unit": column.scale.unit}
    if column.fences != NO_FENCES:
        described["fences"] = finite_or_null(column.fences)
    if column.knees is not None:
        described["knees"] = list(column.knees)
    if rounding:
        described["in_text"] = {"decimals": rounding.decimals, "scientific": rounding.is_scientific}
    return described


def finite_or_null(numbers: Iterable[float]) -> list[float | None]:
    return [float(number) if math.isfinite(number) else None for number in numbers]


def described_registers(column: Column) -> list[Json]:
    if not isinstance(column, LabelColumn):
        return [{"column": column.name, "digits": column.widths[0]}]
    return [
        {
            "column": column.name,
            "digits": width,
            "one_of": [column.levels[at] for at in np.flatnonzero(column.indicators[:-1, feature])],
            "cumulative": column.ordered or len(column.levels) == 2,
        }
        for feature, width in enumerate(column.widths)
    ]
