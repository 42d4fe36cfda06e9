"""What a fit keeps of a number's held-out cells, and calibrating its quantiles on them.

Most fits are never asked for a quantile. So the calibration waits until one is, or until the model
is saved, and the training values are held until then.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.neighbours.inputs import NeighbourInput
from qimpute.bits.readout import ANGLE_SPAN
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Signals
from qimpute.fills.rehearsal import TrainingValues
from qimpute.fitting.design import Design
from qimpute.fitting.spread.calibration import Examples, fit_spread, overall_outline
from qimpute.fitting.spread.gaps import fit_gap_cost, gap_shares
from qimpute.fitting.spread.outlines import Readings
from qimpute.model.column_model import NumberModel
from qimpute.model.spread import Spread
from qimpute.runtime.parallel import single_threaded_blas
from qimpute.sampling.rows import sample_among
from qimpute.sampling.weights import in_effective_rows, in_proportion

# With so many cells, the coverage of a 90% interval is known to about half a point.
_MAX_CELLS = 3000
# So many rows are read again with more of their cells hidden: a share from none to all.
_REHEARSED_ROWS = 600
_MAX_OVERALL_CELLS = 20_000


class AmongNeighbours(NamedTuple):
    """What held-out cells read of other rows."""

    seen: Signals
    # The same if the row's own cell of the column that an input measures were a gap.
    blind: Signals
    # Of the first few cells with their neighbours further away: all their signals, and readings.
    far_signals: Signals
    far_readings: Floats

    def signals(
        self,
        inputs: list[NeighbourInput],
        hidden: Mapping[int, Bits],
        cells: Indices | slice = slice(None),
    ) -> Signals:
        """`hidden` says, for these cells, which others of their rows are."""
        shown = np.zeros(len(self.seen[cells]), dtype=bool)
        is_blind = np.array([hidden.get(item.measure.line.column, shown) for item in inputs])
        return np.where(
            is_blind.repeat(SIGNALS_PER_SOURCE, axis=0).T, self.blind[cells], self.seen[cells]
        )


class HeldOut(NamedTuple):
    """Some training cells of a number. `rows` count among the training rows."""

    design: Design
    rows: Indices
    # Of the angle, from a fit that had not seen the cell.
    errors: Floats
    # Per other column, where its cell was hidden.
    hidden: Mapping[int, Bits]
    neighbours: AmongNeighbours | None = None

    @classmethod
    def of(
        cls, design: Design, rows: Indices, errors: Floats, hidden: Mapping[int, Bits]
    ) -> tuple["HeldOut", Indices]:
        """Those cells that have an error, or enough of them, in no order; and which they are."""
        kept = sample_among(np.flatnonzero(~np.isnan(errors)), _MAX_CELLS, seed=0)
        kept = np.random.default_rng(0).permutation(kept)
        return cls(
            design.without_caches(),
            rows[kept],
            errors[kept],
            {at: hidden[at][kept] for at in hidden},
        ), kept


@dataclass(frozen=True)
class Uncalibrated:
    at: int
    model: NumberModel
    held_out: HeldOut
    table: TrainingValues
    seed: int
    # The errors are those of the full circuit, which the model only imitates.
    is_small: bool

    def calibrated(self) -> Spread:
        rng, model = np.random.default_rng([self.seed, self.at, 1]), self.model
        n_cells = len(self.held_out.rows)
        weights = in_effective_rows(self._weights(self.held_out.rows))
        again = np.resize(rng.permutation(in_proportion(weights)), _REHEARSED_ROWS)
        signals, emptier = np.split(self._signals(again, rng), [n_cells])
        examples = self._examples(signals, weights)
        gap_cost = fit_gap_cost(
            gap_shares(model.qubits[0], signals, len(model.sources), rng),
            (signals, examples.cells.errors[:n_cells], weights),
            (signals[again], emptier, model.readings(emptier) - model.readings(signals[again])),
        )
        values = self.table.values[self.at]
        known = sample_among(np.flatnonzero(~np.isnan(values)), _MAX_OVERALL_CELLS, seed=0)
        overall = overall_outline(model.column.positions(values[known]), self._weights(known))
        return fit_spread(model.column, self.held_out.design, examples, gap_cost, overall, rng)

    def _weights(self, rows: Indices) -> Floats:
        return np.ones(len(rows)) if self.table.weights is None else self.table.weights[rows]

    def _signals(self, again: Indices, rng: np.random.Generator) -> Signals:
        """Those of the held-out cells, and then of the cells `again` with more gaps beside them."""
        held_out, n_cells = self.held_out, len(self.held_out.rows)
        cells = np.append(np.arange(n_cells), again)
        # Squares make low shares commoner, as they are in tables; a few rows lose every cell.
        shares = np.append(np.zeros(n_cells), (1.05 * rng.random(len(again))) ** 2)
        hidden = {
            at: rng.random(len(cells)) < shares for at in self.table.read_for(self.model.sources)
        }
        for at, in_training in held_out.hidden.items():
            hidden[at] = hidden.get(at, np.False_) | in_training[cells]
        hidden[self.at] = np.ones(len(cells), dtype=bool)
        own = self.table.signals_hiding(hidden, self.model.sources, held_out.rows[cells])
        if held_out.neighbours is None:
            return own
        return np.hstack(
            [own, held_out.neighbours.signals(self.model.neighbour_inputs, hidden, cells)]
        )

    def _examples(self, signals: Signals, weights: Floats) -> Examples:
        held_out, column, near = self.held_out, self.model.column, self.held_out.neighbours
        values = self.table.values[self.at][held_out.rows]
        positions, errors = column.positions(values), held_out.errors
        if self.is_small:
            # It has too few angles to learn its rows by heart, yet is no better than the full one.
            own = ANGLE_SPAN * (positions - self.model.readings(signals))
            errors = own * np.sqrt(weights @ errors**2 / (weights @ own**2 or 1.0)).clip(1)
        centres = column.squeezed(positions - errors / ANGLE_SPAN)
        cells = np.arange(len(signals))
        if near is not None:
            cells = np.append(cells, cells[: len(near.far_readings)])
            signals = np.vstack([signals, near.far_signals])
            centres = np.append(centres, near.far_readings)
        readings = Readings(values[cells], centres, positions[cells] - centres, weights[cells])
        return Examples(readings, signals, held_out.rows[cells], len(values))


class LateSpreads(Mapping[int, Spread]):
    """Calibrates a column when it is first looked up, and then lets go of its cells."""

    def __init__(self, columns: Mapping[int, Uncalibrated]) -> None:
        self._columns: dict[int, Uncalibrated | Spread] = dict(columns)

    def __getitem__(self, at: int) -> Spread:
        if isinstance(found := self._columns[at], Uncalibrated):
            with single_threaded_blas():
                self._columns[at] = found = found.calibrated()
        return found

    def __contains__(self, at: object) -> bool:
        return at in self._columns

    def __iter__(self) -> Iterator[int]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)
