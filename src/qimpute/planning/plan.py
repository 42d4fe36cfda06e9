"""What is modelled, filled and read in a table, and what ties its columns together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from qimpute.arrays import Floats
from qimpute.errors import QimputeError
from qimpute.relations.system import Relations
from qimpute.tables.cells import EVERY_ROW, Cells, RowSelection
from qimpute.tables.decisions import Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.markers import Markers
from qimpute.tables.names import position_of
from qimpute.tables.rows import RowStructure

# Up to this many features enter one regression; wider tables are screened.
MAX_FEATURES = 256
# Comparing takes time with the square of the columns, so a wider table is taken in parts.
MAX_COMPARED = 1000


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
    # Values that count as gaps.
    markers: Markers = field(default_factory=dict)
    relations: Relations = field(default_factory=Relations)
    structure: RowStructure = field(default_factory=RowStructure)
    # The predictors that the user gave to single columns. Only a fit needs them.
    own_predictors: Mapping[int, set[int]] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"own_predictors": {}} | state)  # Pickles of format 3 lack them.

    @cached_property
    def n_features(self) -> int:
        return sum(len(column.widths) for column in self.columns.values())

    def kinds(self) -> dict[str, str]:
        """Each column's kind by its name; "ignore" for one that is passed through."""
        return {
            name: self.columns[at].kind if at in self.columns else "ignore"
            for at, name in enumerate(self.names)
        }

    def scales(self) -> dict[str, str]:
        numbers = [it for it in self.columns.values() if isinstance(it, NumberColumn)]
        return {column.name: column.scale.name for column in numbers}

    def values(
        self, cells: Mapping[int, Cells] | Sequence[Cells], rows: RowSelection = EVERY_ROW
    ) -> dict[int, Floats]:
        return {at: column.values(cells[at].take(rows)) for at, column in self.columns.items()}

    @property
    def read(self) -> list[int]:
        """The columns whose cells a fill needs: the modelled ones, and the groups' ids."""
        return [*self.columns, *self.structure.group]

    def target(self, column: Any) -> int:
        """The position of a column that the user names, which must be one that is filled."""
        at = position_of(column, self.names)
        if at not in self.targets:
            reason = self.unfillable.get(at, f"{column!r} is not among the columns to fill")
            raise QimputeError(
                f"No circuit was fitted: column {reason}. Fit again with its name in `columns` or "
                "its kind in `kinds`."
            )
        return at
