"""From the user's options and a table's cells to what is modelled, filled and used."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qimpute.errors import QimputeError
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import Column, LabelColumn, stray_rows
from qimpute.tables.kinds.inference import Unusable, describe
from qimpute.tables.kinds.names import KINDS
from qimpute.tables.names import each_position, positions_of

# Up to this many features enter one regression; wider tables are screened.
MAX_FEATURES = 256
_FEATURE_CAPS = (64, 32, 16, 8)
_FEW_OBSERVED = 5


class Decision(NamedTuple):
    """Something that qimpute decided about a column without being told."""

    column: str
    message: str

    def __str__(self) -> str:
        return f"{self.column!r} {self.message}"


@dataclass(frozen=True)
class Plan:
    """Everything is by position in the table."""

    names: list[str]
    columns: dict[int, Column]
    targets: list[int]
    predictors: list[int]
    decisions: list[Decision]
    # Columns that the user wanted filled but that cannot be, and why.
    unfillable: dict[int, Decision]


def make_plan(
    names: list[str],
    cells: Sequence[Cells],
    columns: Any = None,
    predictors: Any = None,
    kinds: Mapping[Any, Any] | None = None,
    bounds: Mapping[Any, Any] | None = None,
) -> Plan:
    wanted = positions_of(columns, names, "columns")
    allowed = positions_of(predictors, names, "predictors")
    declared, limits = by_position(kinds, names, "kinds"), by_position(bounds, names, "bounds")
    described: dict[int, Column] = {}
    decisions, unfillable = [], {}
    for position in sorted(wanted | allowed):
        name, kind = names[position], _checked_kind(declared.get(position), names[position])
        if kind == "ignore":
            continue
        try:
            described[position] = describe(name, cells[position], kind, limits.get(position))
        except Unusable as reason:
            decisions.append(Decision(name, f"{reason}, so it is passed through unchanged"))
            if position in wanted:
                unfillable[position] = decisions[-1]
        else:
            decisions += _remarks(described[position], cells[position], kind is None)
    return Plan(
        names,
        _with_capped_features(described),
        [position for position in described if position in wanted],
        [position for position in described if position in allowed],
        decisions,
        unfillable,
    )


def by_position(settings: Any, names: list[str], argument: str) -> dict[int, Any]:
    if settings is None:
        return {}
    if not isinstance(settings, Mapping):
        raise QimputeError(
            f"{argument} must be a dict with column names as keys, not {settings!r}."
        )
    return dict(zip(each_position(settings, names, argument), settings.values(), strict=True))


def _checked_kind(kind: Any, name: str) -> Any:
    if isinstance(kind, Iterable) and not isinstance(kind, str | bytes | Set | Mapping):
        return list(kind)
    if kind is not None and not (isinstance(kind, str) and kind in KINDS):
        raise QimputeError(
            f"kinds: {kind!r} is not a kind for column {name!r}. Choose from {', '.join(KINDS)}, "
            "or give a list of the labels in their order."
        )
    return kind


def _remarks(column: Column, cells: Cells, is_inferred: bool) -> list[Decision]:
    remarks = []
    if is_inferred and column.kind == "label" and cells.family == "number":
        remarks.append("is named like a key, so its numbers are taken as labels")
    if len(strays := stray_rows(column, cells)):
        remarks.append(stray_remark(column, strays))
    n_observed = len(cells.gaps) - np.count_nonzero(cells.gaps)
    if cells.ticks.dtype.kind == "f" and (n_odd := (np.isinf(cells.ticks) & ~cells.gaps).sum()):
        remarks.append(f"has {n_odd:,} value(s) that are not finite numbers; they are kept, unused")
    if n_observed < min(_FEW_OBSERVED, len(cells.gaps)):
        remarks.append(f"has only {n_observed} observed value(s), so its fills say little")
    return [Decision(column.name, remark) for remark in remarks]


def stray_remark(column: Column, rows: Any) -> str:
    return (
        f"has {len(rows):,} value(s) that are not of its kind, {column.kind}, the first in row "
        f"{rows[0]}; they are kept, unused"
    )


def _with_capped_features(columns: dict[int, Column]) -> dict[int, Column]:
    """Where labels would make the table too wide, only their commonest levels are features."""
    sizes = np.array([len(column.widths) for column in columns.values()])
    fitting = (cap for cap in _FEATURE_CAPS if np.minimum(sizes, cap).sum() <= MAX_FEATURES)
    cap = next(fitting, _FEATURE_CAPS[-1])
    return {
        position: replace(column, n_features=min(column.n_features, cap))
        if isinstance(column, LabelColumn)
        else column
        for position, column in columns.items()
    }
