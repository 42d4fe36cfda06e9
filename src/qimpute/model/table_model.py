"""A fitted table: estimates for a row's gaps, then each gap's own circuits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Floats
from qimpute.bits.conditions import Condition
from qimpute.bits.encoding import EncodedRows
from qimpute.model.column_model import ColumnModel, LabelModel, Runner
from qimpute.model.first_pass import EstimatedTogether
from qimpute.model.qubit import WiredCircuit
from qimpute.model.valid_cells import Guesses
from qimpute.runtime.parallel import parallel_map
from qimpute.tables.cells import Cells, RowSelection
from qimpute.tables.plan import Plan

# Part of the model file's format. More rounds or larger steps let the estimates drift.
REFINING_ROUNDS = 2
REFINING_SHARE = 0.6
# A batch's signals stay in the processor's cache, and still outweigh the cost of each call.
_CELLS_PER_BATCH = 400_000
_MIN_BATCH_ROWS = 2000
# Fewer rows are filled sooner than threads are started.
_MIN_THREADED_ROWS = 500


@dataclass(frozen=True)
class TableModel:
    """Cells are given by their column's position at fit."""

    plan: Plan
    groups: list[EstimatedTogether]
    models: dict[int, ColumnModel]
    # The number columns whose own circuits improve on their first estimates.
    refined: list[int]

    def encode(
        self, cells: Mapping[int, Cells], rows: RowSelection, n_jobs: int | None = 1
    ) -> EncodedRows:
        columns = self.plan.columns
        values = {at: columns[at].values(cells[at].take(rows)) for at in self.plan.predictors}
        encoded = EncodedRows(columns, values)
        for group in self.groups:
            group.estimate(encoded)
        self._refine(encoded, n_jobs)
        return encoded

    def _refine(self, encoded: EncodedRows, n_jobs: int | None) -> None:
        """Move estimates towards what their columns' circuits give, a round from one state."""
        gaps = {at: np.flatnonzero(encoded.observed(at) < 0) for at in self.refined}
        incomplete = [at for at in self.refined if len(gaps[at])]

        def moved(position: int) -> Floats:
            model, rows = self.models[position], gaps[position]
            values = model.point_values(encoded.signals(model.sources, rows))
            read, before = model.column.completed_signal(values), encoded.completed(position)[rows]
            return np.rint(before + REFINING_SHARE * (read - before))

        for _ in range(REFINING_ROUNDS):
            moves = parallel_map(moved, incomplete, n_jobs)
            for position, registers in zip(incomplete, moves, strict=True):
                encoded.completed(position)[gaps[position]] = registers

    def _batches(self, rows: NDArray[np.intp]) -> list[NDArray[np.intp]]:
        size = max(_CELLS_PER_BATCH // max(self.plan.n_features, 1), _MIN_BATCH_ROWS)
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def guesses(
        self, cells: Mapping[int, Cells], n_jobs: int | None = 1, runner: Runner | None = None
    ) -> dict[int, Guesses]:
        """For each column with gaps, the values that its circuits give them."""
        targets = [position for position in self.models if cells[position].gaps.any()]
        if not targets:
            return {}
        incomplete = np.zeros_like(cells[targets[0]].gaps)
        for position in targets:
            incomplete |= cells[position].gaps

        batches = self._batches(np.flatnonzero(incomplete))
        n_jobs = 1 if runner else n_jobs

        def fill_batch(rows: NDArray[np.intp]) -> list[Floats]:
            # Threads share out the batches or, if there is just one, its columns.
            threads = n_jobs if len(batches) == 1 and len(rows) >= _MIN_THREADED_ROWS else 1
            encoded = self.encode(cells, rows, threads)

            def fill_column(position: int) -> Floats:
                model, gaps = self.models[position], np.flatnonzero(cells[position].gaps[rows])
                signals = encoded.signals(model.sources, gaps)
                return model.point_values(signals, runner) if len(gaps) else np.empty(0)

            return parallel_map(fill_column, targets, threads)

        parts = parallel_map(fill_batch, batches, n_jobs, "Filling")
        return {
            at: Guesses(np.flatnonzero(cells[at].gaps), np.concatenate(part))
            for at, *part in zip(targets, *parts, strict=True)
        }

    def probabilities(self, cells: Mapping[int, Cells], position: int) -> Floats:
        """Each label's probability on every row, as if the row's own label were a gap."""
        model, n_rows = self.models[position], len(cells[position].gaps)
        assert isinstance(model, LabelModel)
        hidden = {**cells, position: cells[position].hiding(np.ones(n_rows, dtype=bool))}
        parts = []
        for rows in self._batches(np.arange(n_rows)) or [np.arange(0)]:
            encoded = self.encode(hidden, rows)
            parts.append(model.probabilities(encoded.signals(model.sources, np.arange(len(rows)))))
        return np.vstack(parts)

    def wired_circuits(self, position: int) -> list[WiredCircuit]:
        return self.models[position].wired_circuits(self.plan.columns)

    def first_pass_circuits(self, group: EstimatedTogether) -> list[WiredCircuit]:
        """One per register of the group. Their signals are the group's registers, in order."""
        columns = [self.plan.columns[position] for position in group.members]
        names = [name for column in columns for name in column.feature_names()]

        def name_of(condition: Condition) -> str:
            return f"{names[condition.signal]}, bit {condition.digit}"

        return [
            group.first_pass.angle_sum(feature).wired().named(name_of, f"estimate of {name}")
            for feature, name in enumerate(names)
        ]


class Fitted(NamedTuple):
    """All that a fit leaves behind."""

    model: TableModel
    # The columns that had gaps.
    with_gaps: list[int]
    has_names: bool
    # scikit-learn's feature_names_in_: only if every name was text.
    feature_names: list[str] | None
