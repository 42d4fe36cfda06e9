"""A fitted table: estimates for a row's gaps, then each gap's own circuits."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.signals import Condition
from qimpute.errors import QimputeError
from qimpute.model.best_guesses import BestGuesses, ReadyRows
from qimpute.model.column_model import ColumnModel, NumberModel, Runner
from qimpute.model.first_pass import EstimatedTogether
from qimpute.model.posterior import Posterior
from qimpute.model.qubit import WiredCircuit
from qimpute.model.spread import Spread
from qimpute.model.table_rows import OwnCellHidden, TableRows
from qimpute.model.valid_cells import Completion, Guesses, warn_of_broken
from qimpute.planning.plan import Plan
from qimpute.runtime.parallel import parallel_map
from qimpute.tables.cells import Cells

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
    """A table's plan and circuits. Cells are given by their column's position at fit."""

    plan: Plan
    blocks: list[EstimatedTogether]
    models: dict[int, ColumnModel]
    # The number columns whose own circuits improve on their first estimates.
    refined: list[int]
    # What quantiles need from format 3 on, and draws from format 4 on. A fit makes them on demand.
    spreads: Mapping[int, Spread] = field(default_factory=dict)
    posteriors: Mapping[int, Posterior] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "groups" in state:  # The name of the blocks in released pickles.
            vars(self)["blocks"] = vars(self).pop("groups")

    def calibrated(self, at: int) -> ColumnModel:
        """A column's model with all that its distribution needs."""
        model = self.models[at]
        return replace(model, spread=self.spreads[at]) if isinstance(model, NumberModel) else model

    def batch(
        self,
        table: TableRows,
        rows: Indices,
        wanted: Mapping[int, Bits],
        n_jobs: int | None = 1,
        *,
        for_gaps_only: bool = False,
    ) -> ReadyRows:
        """Some rows as the circuits that fill them see them.

        With `for_gaps_only`, no observed cell's circuits will be read. Nothing then reads the
        estimate of a row's only gap, so it is spared.
        """
        completion = Completion(self.plan, table.values(rows), wanted)
        known = completion.known
        needed = np.isnan(list(known.values())).sum(axis=0) > 1 if for_gaps_only else np.True_
        encoded = EncodedRows(self.plan.columns, {at: known[at] for at in self.plan.predictors})
        if needed.any():
            for block in self.blocks:
                block.estimate(encoded)
            self._refine(encoded, n_jobs, needed)
        return ReadyRows(self.models, table, rows, completion, encoded)

    def _refine(self, encoded: EncodedRows, n_jobs: int | None, needed: Bits | np.bool_) -> None:
        """Move estimates towards what their columns' circuits give, a round from one state."""
        gaps = {at: np.flatnonzero((encoded.observed(at) < 0) & needed) for at in self.refined}
        incomplete = [at for at in self.refined if len(gaps[at])]

        def moved(at: int) -> Floats:
            model, rows = self.models[at], gaps[at]
            values = model.given(encoded.signals(model.sources, rows)).best()
            read, before = model.column.completed_signal(values), encoded.completed(at)[rows]
            return np.rint(before + REFINING_SHARE * (read - before))

        for _ in range(REFINING_ROUNDS):
            moves = parallel_map(moved, incomplete, n_jobs)
            for at, registers in zip(incomplete, moves, strict=True):
                encoded.completed(at)[gaps[at]] = registers

    def batches(self, rows: Indices) -> list[Indices]:
        size = max(_CELLS_PER_BATCH // max(self.plan.n_features, 1), _MIN_BATCH_ROWS)
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def guesses(
        self, cells: Mapping[int, Cells], n_jobs: int | None = 1, runner: Runner | None = None
    ) -> dict[int, Guesses]:
        """For each column with gaps, the valid values that relations and circuits give them."""
        targets = [at for at in self.models if cells[at].gaps.any()]
        if not targets:
            return {}
        incomplete = np.zeros_like(cells[targets[0]].gaps)
        for at in targets:
            incomplete |= cells[at].gaps

        batches = self.batches(np.flatnonzero(incomplete))
        n_jobs, table = 1 if runner else n_jobs, TableRows(self.plan, cells)

        def fill_batch(rows: Indices) -> tuple[dict[int, Guesses], NDArray[Any]]:
            # Threads share out the batches or, if there is just one, its columns.
            threads = n_jobs if len(batches) == 1 and len(rows) >= _MIN_THREADED_ROWS else 1
            wanted = {at: cells[at].gaps[rows] for at in targets}
            batch = self.batch(table, rows, wanted, threads, for_gaps_only=True)
            reader = BestGuesses(batch.completion, partial(batch.given, runner=runner), threads)
            found = batch.completion.finish(reader)
            # Every fill's row is held until the table is copied, which is when memory peaks.
            rows = rows.astype(np.int32) if len(incomplete) < 2**31 else rows
            found = {at: own._replace(rows=rows[own.rows]) for at, own in found.items()}
            return found, batch.completion.n_broken

        parts, n_broken = zip(*parallel_map(fill_batch, batches, n_jobs, "Filling"), strict=True)
        warn_of_broken(self.plan, np.sum(n_broken, axis=0))

        def joined(at: int) -> Guesses:
            # Popping frees a column's parts as soon as they are joined.
            pieces = zip(*(part.pop(at) for part in parts), strict=True)
            return Guesses(*map(np.concatenate, pieces))

        if len(parts) == 1:
            return parts[0]
        # In threads, so that it reuses the memory which theirs have kept.
        return dict(zip(targets, parallel_map(joined, targets, n_jobs), strict=True))

    def probabilities(
        self, cells: Mapping[int, Cells], at: int, rows: Indices | None = None
    ) -> Floats:
        """Each label's probability on each row, as if the row's own label were a gap."""
        rows = np.arange(len(cells[at].gaps)) if rows is None else rows
        table = OwnCellHidden(self.plan, cells, at)
        parts = (self.batch(table, part, {}) for part in self.batches(rows) or [rows])
        return np.vstack([batch.probabilities(at) for batch in parts])

    def quantiles(self, cells: Mapping[int, Cells], at: int, levels: Floats) -> Floats:
        """Rows by levels, as if each row's own number were a gap."""
        table, model = OwnCellHidden(self.plan, cells, at), self.calibrated(at)
        parts = [
            self.batch(table, rows, {}).quantiles(at, model, levels, np.arange(len(rows)))
            for rows in self.batches(np.arange(len(cells[at].gaps)))
        ]
        return np.vstack([np.empty((0, len(levels))), *parts])

    def certainty_of_fills(
        self, cells: Mapping[int, Cells], fills: Mapping[int, Floats], levels: Floats
    ) -> dict[int, Floats]:
        """Per column of `fills` and row: a number's quantiles, or the filled label's probability.

        They are NaN where no gap was filled.
        """
        filled = {at: cells[at].gaps & ~np.isnan(values) for at, values in fills.items()}
        found = {
            at: np.full((len(own), len(levels) if at in self.spreads else 1), np.nan)
            for at, own in filled.items()
        }
        table = TableRows(self.plan, cells)
        for rows in self.batches(np.flatnonzero(np.any(list(filled.values()), axis=0))):
            batch = self.batch(table, rows, {})
            for at in (at for at in filled if filled[at][rows].any()):
                own = np.flatnonzero(filled[at][rows])
                if at in self.spreads:
                    found[at][rows[own]] = batch.quantiles(at, self.calibrated(at), levels, own)
                else:
                    codes = fills[at][rows[own]].astype(np.intp)
                    found[at][rows[own], 0] = batch.probabilities(at)[own, codes]
        return found

    def spread_models(self, at: int) -> list[ColumnModel]:
        """The circuits that a number's quantiles and draws read besides its own."""
        if at in self.spreads:
            return self.calibrated(at).spread_models
        name, way_out = self.plan.names[at], "Its own circuits give each label's chance."
        if isinstance(self.models[at], NumberModel):
            way_out = "The model was saved by an earlier qimpute, which kept none. Fit it again."
        raise QimputeError(f"Column {name!r} has no spread. {way_out}")

    def wired_circuits(self, at: int, spread: bool = False) -> list[WiredCircuit]:
        models = self.spread_models(at) if spread else [self.models[at]]
        return [wired for model in models for wired in model.wired_circuits(self.plan.columns)]

    def first_pass_circuits(self, block: EstimatedTogether) -> list[WiredCircuit]:
        """One per register of the block. Their signals are the block's registers, in order."""
        columns = [self.plan.columns[at] for at in block.members]
        names = [name for column in columns for name in column.feature_names()]

        def name_of(condition: Condition) -> str:
            return f"{names[condition.signal]}, bit {condition.digit}"

        return [
            block.first_pass.wired(feature).named(name_of, f"estimate of {name}")
            for feature, name in enumerate(names)
        ]


class TextRounding(NamedTuple):
    """How many decimals a text file gives a number; if scientific, before the exponent."""

    decimals: int
    is_scientific: bool


@dataclass(frozen=True)
class Fitted:
    model: TableModel
    # The columns that had gaps.
    with_gaps: list[int]
    has_names: bool
    # scikit-learn's feature_names_in_: only if every name was text.
    feature_names: list[str] | None
    # For a fit on a text file: how the commands round the fills that they write back to it.
    text_rounding: Mapping[int, TextRounding] = field(default_factory=dict)

    def with_quantiles_of(self, names: Collection[str]) -> "Fitted":
        """Returns a fit that is light to send: it has only these columns' spreads, made now."""
        model, wanted = self.model, set(names)
        spreads = {at: model.spreads[at] for at in model.spreads if model.plan.names[at] in wanted}
        return replace(self, model=replace(model, spreads=spreads, posteriors={}))
