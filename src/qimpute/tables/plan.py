"""From the user's options and a table's cells to what is modelled, filled and used."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qimpute.errors import QimputeError
from qimpute.options import Options
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.inference import Unusable, describe
from qimpute.tables.kinds.names import KINDS
from qimpute.tables.names import by_position, position_of, positions_of

# Up to this many features enter one regression; wider tables are screened.
MAX_FEATURES = 256
# Features per label column: the first of these with which the table stays within that.
_FEATURE_CAPS = (64, 32, 16, 8)
# A column with fewer observed cells gets a remark.
_FEW_OBSERVED = 5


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

    @cached_property
    def n_features(self) -> int:
        return sum(len(column.widths) for column in self.columns.values())

    def kinds(self) -> dict[str, str]:
        """Each column's kind by its name; "ignore" for one that is passed through."""
        return {
            name: self.columns[at].kind if at in self.columns else "ignore"
            for at, name in enumerate(self.names)
        }

    def target(self, column: Any) -> int:
        """The position of a column that the user names, which must be one that is filled."""
        position = position_of(column, self.names)
        if position not in self.targets:
            reason = self.unfillable.get(position, f"{column!r} is not among the columns to fill")
            raise QimputeError(
                f"No circuit was fitted: column {reason}. Fit again with its name in `columns` or "
                "its kind in `kinds`."
            )
        return position


def make_plan(names: list[str], cells: Sequence[Cells], options: Options) -> Plan:
    wanted = positions_of(options.columns, names, "columns")
    allowed = positions_of(options.predictors, names, "predictors")
    declared = by_position(options.kinds, names, "kinds")
    limits = by_position(options.bounds, names, "bounds")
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
    if len(strays := column.stray_rows(cells)):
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
    return {position: column.with_at_most(cap) for position, column in columns.items()}
