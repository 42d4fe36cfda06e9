"""What a fit keeps for quantiles and draws, and calibrating them on it.

Most fits are never asked for either. So the calibration waits until one is, or until the model is
saved, and the training values are held until then.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.neighbours.measures import NeighbourInput
from qimpute.bits.readout import ANGLE_SPAN
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Signals
from qimpute.fills.rehearsal import TrainingValues
from qimpute.fitting.budget import Budget
from qimpute.fitting.design import Design, Predictor
from qimpute.fitting.learners import Inputs
from qimpute.fitting.spread.calibration import HeldOutCells, fit_spread
from qimpute.model.angle_sum import AngleSum
from qimpute.model.column_model import NumberModel
from qimpute.model.posterior import Posterior
from qimpute.model.spread import Spread
from qimpute.runtime.parallel import single_threaded_blas
from qimpute.sampling.rows import sample_among
from qimpute.sampling.weights import in_effective_rows, in_proportion

# With so many cells, the coverage of a 90% interval is known to about half a point.
_MAX_CELLS = 3000
# So many rows are read again with more of their cells hidden: a share from none to all.
_REHEARSED_ROWS = 600
# So many rows tell how the inputs of a column vary together.
_MAX_POSTERIOR_ROWS = 3000
# More features than this are mixed at random into so many directions. The variance of any one
# coefficient is then right on average, and off by about a third.
_MAX_DIRECTIONS = 16
Made = TypeVar("Made")


class NeighbourSignals(NamedTuple):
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
        """Returns the signals of these cells, in whose rows the cells `hidden` are gaps."""
        shown = np.zeros(len(self.seen[cells]), dtype=bool)
        is_blind = np.array([hidden.get(item.measure.line.column, shown) for item in inputs])
        is_blind = is_blind.repeat(SIGNALS_PER_SOURCE, axis=0).T
        return np.where(is_blind, self.blind[cells], self.seen[cells])


class HeldOut(NamedTuple):
    """Some training cells of a number. `rows` count among the training rows."""

    design: Design
    rows: Indices
    # Of the angle, from a fit that had not seen the cell.
    errors: Floats
    # Per other column, where its cell was hidden.
    hidden: Mapping[int, Bits]
    neighbours: NeighbourSignals | None = None

    @classmethod
    def of(
        cls, design: Design, rows: Indices, errors: Floats, hidden: Mapping[int, Bits]
    ) -> tuple["HeldOut", Indices]:
        """Returns a shuffled sample of the cells that have an error, and its places in `rows`."""
        kept = sample_among(np.flatnonzero(~np.isnan(errors)), _MAX_CELLS, seed=0)
        kept = np.random.default_rng(0).permutation(kept)
        hidden = {at: own[kept] for at, own in hidden.items()}
        return cls(design.without_caches(), rows[kept], errors[kept], hidden), kept


@dataclass(frozen=True)
class Uncalibrated:
    at: int
    model: NumberModel
    held_out: HeldOut
    table: TrainingValues
    seed: int
    budget: Budget

    def calibrated(self) -> Spread:
        rng, rows = np.random.default_rng([self.seed, self.at, 1]), self.held_out.rows
        weights = in_effective_rows(self.table.weights_of(rows))
        again = np.resize(rng.permutation(in_proportion(weights)), _REHEARSED_ROWS)
        signals, emptier = np.split(self._signals(again, rng), [len(rows)])
        known = self.table.known_rows(self.at)
        observed = self.table.values[self.at][known], self.table.weights_of(known)
        cells = self._cells(signals, weights)
        return fit_spread(self.model, cells, (signals[again], emptier), observed, self.budget, rng)

    def _signals(self, again: Indices, rng: np.random.Generator) -> Signals:
        """Returns the signals of the held-out cells, then of the cells `again` with more gaps."""
        held_out, n_cells = self.held_out, len(self.held_out.rows)
        cells = np.append(np.arange(n_cells), again)
        # Squares make low shares commoner, as they are in tables; a few rows lose every cell.
        shares = np.append(np.zeros(n_cells), (1.05 * rng.random(len(again))) ** 2)
        read = self.table.read_for(self.model.sources)
        hidden = {at: rng.random(len(cells)) < shares for at in read}
        for at, in_training in held_out.hidden.items():
            hidden[at] = hidden.get(at, np.False_) | in_training[cells]
        hidden[self.at] = np.ones(len(cells), dtype=bool)
        own = self.table.signals_hiding(hidden, self.model.sources, held_out.rows[cells])
        if held_out.neighbours is None:
            return own
        of_neighbours = held_out.neighbours.signals(self.model.neighbour_inputs, hidden, cells)
        return np.hstack([own, of_neighbours])

    def _cells(self, signals: Signals, weights: Floats) -> HeldOutCells:
        held_out, column, near = self.held_out, self.model.column, self.held_out.neighbours
        values = self.table.values[self.at][held_out.rows]
        positions, errors = column.positions(values), held_out.errors
        if self.budget.restricts:
            # The errors are those of the full circuit, which a small one only imitates. That has
            # too few angles to learn its rows by heart, yet is no better than the full one.
            own = ANGLE_SPAN * (positions - self.model.positions(signals))
            errors = own * np.sqrt(weights @ errors**2 / (weights @ own**2 or 1.0)).clip(1)
        readings, cells = positions - errors / ANGLE_SPAN, np.arange(len(signals))
        if near is not None:
            cells = np.append(cells, cells[: len(near.far_readings)])
            signals = np.vstack([signals, near.far_signals])
            readings = np.append(readings, near.far_readings)
        # Two views of one cell are held out together.
        rows, neighbours = held_out.rows[cells], self.model.neighbour_inputs
        inputs = Inputs(held_out.design, signals, rows, weights[cells], neighbours)
        return HeldOutCells(inputs, values[cells], readings, np.arange(len(cells)) < len(values))


def posterior_of(
    at: int, sources: list[int], table: TrainingValues, known: Mapping[int, Predictor], seed: int
) -> Posterior:
    """Returns the posterior of the main effects of a row's own cells, small enough for a file.

    With G the features' Gram matrix, a ridge estimate's covariance is G / (G + penalty)^2 times
    the residual variance. A penalty of one row per feature keeps that small in a wide table.
    """
    every = table.known_rows(at)
    rows = sample_among(every, _MAX_POSTERIOR_ROWS, seed=0)
    signals = table.signals_hiding({at: np.ones(len(rows), dtype=bool)}, sources, rows)
    design, rng = Design(sources, known, estimates=True), np.random.default_rng([seed, at, 2])
    n_rows = float(in_effective_rows(table.weights_of(every)).sum())
    features = design.features.centred(signals, table.weights_of(rows))
    variances, axes = np.linalg.eigh(features.gram(is_precise=True) / features.n_effective)
    sums = n_rows * variances.clip(0)
    roots = (axes * np.sqrt(sums) / (sums + len(sums))) @ axes.T
    if len(roots) > _MAX_DIRECTIONS:
        roots = rng.standard_normal((_MAX_DIRECTIONS, len(roots))) @ roots / _MAX_DIRECTIONS**0.5
    directions = [design.angle_sum(-features.means @ it, it) for it in roots]
    return Posterior([AngleSum(n_rows**-0.5), *directions], n_rows)


class OnDemand(Mapping[int, Made]):
    """Makes a column's entry when it is first looked up, and then lets go of what it took."""

    def __init__(self, makers: Mapping[int, Callable[[], Made]]) -> None:
        self._entries: dict[int, Made | Callable[[], Made]] = dict(makers)

    def __getitem__(self, at: int) -> Made:
        if callable(found := self._entries[at]):
            with single_threaded_blas():
                self._entries[at] = found = found()
        return found

    def __contains__(self, at: object) -> bool:
        return at in self._entries

    def __iter__(self) -> Iterator[int]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)
