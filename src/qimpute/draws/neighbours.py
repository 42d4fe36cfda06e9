"""Drawing a column's gaps where rows have groups or times.

Gaps that lean on each other are drawn in waves, each given the cells that are known or already
drawn. That makes a run of gaps a path, and gives a group without a known cell an effect of its own.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.neighbours.inputs import with_neighbours
from qimpute.bits.neighbours.measures import Measure
from qimpute.bits.neighbours.series import Line, Neighbourhood, Surroundings
from qimpute.bits.readout import ANGLE_SPAN, LOW_ANGLE
from qimpute.bits.signals import Signals
from qimpute.draws.steps import Dice, Examples, Sampler, Spreads, Step
from qimpute.fitting.design import Predictor
from qimpute.fitting.learners import Learner
from qimpute.fitting.neighbours.design import fit_with_neighbours, neighbour_design
from qimpute.fitting.neighbours.rehearsal import gap_reaches, rehearsed
from qimpute.model.column_model import ColumnModel
from qimpute.tables.kinds.number_column import NumberColumn

# A wave may add this share to a group's known cells. Those drawn together then hardly depend on
# each other.
_GROWTH = 0.25
# The errors' spread is measured in bands of remoteness: their most, and their fewest cells.
_MAX_BANDS, _MIN_BAND = 8, 25

Keep: TypeAlias = Callable[[Sampler, Indices], Floats]


class AmongNeighbours:
    """What every chain shares about one step. `start` holds what is known before any draw."""

    def __init__(
        self,
        start: Neighbourhood,
        at: int,
        step: Step,
        predictors: Mapping[int, Predictor],
        rng: np.random.Generator,
    ) -> None:
        self.at, self.step, self.observed = at, step, start.values[at]
        self.arrangement = arrangement = start.arrangement
        self.values = self.observed[step.training]
        self.is_constant = at in arrangement.structure.constants
        self.places = arrangement.places[step.case.rows]
        self.waves = [np.arange(len(self.places))] if self.is_constant else list(self._waves(start))
        self.reaches = self._reaches(start)
        around = self._rehearsed(start, rng)
        self.found = neighbour_design(
            around, step.design.sources, predictors, estimates=False
        )._replace(measured=[])
        self.sources = [] if self.is_constant else step.design.sources

    def _waves(self, start: Neighbourhood) -> Iterator[Indices]:
        """Each wave's cells, counted within the case."""
        arrangement, left = self.arrangement, np.argsort(self.places)
        n_known = np.bincount(arrangement.groups, ~np.isnan(start.by_place(self.at)))
        while len(left):
            places, each = self.places[left], np.arange(len(left))
            groups = arrangement.groups[places]
            is_first = np.diff(groups, prepend=-1) != 0
            if arrangement.structure.time is None:
                rank = each - np.maximum.accumulate(each * is_first)
                chosen = np.flatnonzero(rank < np.maximum(_GROWTH * n_known[groups], 1))
                n_known += np.bincount(groups[chosen], minlength=len(n_known))
            else:
                # The middle of each run, so that a long one takes few waves.
                chosen = np.flatnonzero(is_first | (np.diff(places, prepend=-2) != 1))
                if not arrangement.structure.past_only:
                    chosen += np.diff(chosen, append=len(left)) // 2
            yield left[chosen]
            left = np.delete(left, chosen)

    def _reaches(self, start: Neighbourhood) -> Indices:
        values, reaches = self.observed.copy(), []
        for wave in self.waves:
            known = Neighbourhood(self.arrangement, start.columns, {self.at: values})
            reaches.append(gap_reaches(Surroundings(known, self.at, self.places[wave])))
            values[self.step.case.rows[wave]] = 0
        return np.hstack(reaches)

    def _rehearsed(self, hood: Neighbourhood, rng: np.random.Generator) -> Surroundings:
        places = self.arrangement.places[self.step.training]
        return rehearsed(hood, self.at, places, self.reaches, rng, for_later=False)

    def redraw(
        self,
        hood: Neighbourhood,
        encoded: EncodedRows,
        learner: Learner,
        earlier: ColumnModel | None,
        dice: Dice,
        keep: Keep,
    ) -> ColumnModel:
        """Fit the column, and draw its waves. `keep` stores a wave, and gives its values."""
        step, inputs, rows = self.step, self.found.inputs, self.step.case.rows
        current = hood.values[self.at].copy()
        current[rows] = np.nan
        hood.replace(self.at, self.observed)
        around = self._rehearsed(hood, dice.rng)
        known = with_neighbours(encoded.signals(self.sources, step.training), inputs, around)
        model = fit_with_neighbours(
            step.column,
            learner,
            self.found,
            known,
            around,
            self.values,
            dice.rng,
            earlier,
            step.weights,
        )
        sampler_for = step.samplers(model, Examples(known, self.values, step.weights), dice)
        spread = self._spread(model, known, around)
        own = spread(around)
        for wave in self.waves:
            hood.replace(self.at, current)
            around = Surroundings(hood, self.at, self.places[wave])
            wanted = with_neighbours(encoded.signals(self.sources, rows[wave]), inputs, around)
            sampler = sampler_for(wanted, Spreads(own, spread(around)))
            if self.is_constant:
                sampler = _OncePerGroup(sampler, self.arrangement.groups[self.places])
            current[rows[wave]] = keep(sampler, wave)
        return model

    def _spread(
        self, model: ColumnModel, known: Signals, around: Surroundings
    ) -> Callable[[Surroundings], Floats]:
        """How large a cell's error is likely to be, up to a factor, given its surroundings."""
        measures = {item.measure.sort: item.measure for item in self.found.inputs}
        column, line = self.step.column, Line(self.at)
        if self.is_constant or not isinstance(column, NumberColumn):
            return lambda cells: np.ones(len(cells.places))
        if self.arrangement.structure.time is None:
            # The group's effect is known to within 1 / (n + k) of the variance within groups.
            shrinkage = measures["others"].numbers[-1] if "others" in measures else np.inf
            return lambda cells: np.sqrt(1 + 1 / (cells.n_others + shrinkage))
        remoteness = Measure("remoteness", line, default=1.0).taken
        fitted = (model.qubits[0].angles(known) - LOW_ANGLE) / ANGLE_SPAN
        depths, squares = remoteness(around), (column.positions(self.values) - fitted) ** 2
        # The deep cells are the few, so the bands narrow towards them.
        shares = 1 - 0.5 ** np.arange(1, _MAX_BANDS)
        edges = np.quantile(depths, shares[(1 - shares) * len(depths) >= _MIN_BAND])
        bands = np.unique(np.searchsorted(edges, depths + 1e-9, "right"), return_inverse=True)[1]
        middles, variances = (
            np.bincount(bands, it) / np.bincount(bands) for it in (depths, squares)
        )
        variances = np.maximum.accumulate(variances) + 1e-18
        return lambda cells: np.sqrt(np.interp(remoteness(cells), middles, variances))


@dataclass
class _OncePerGroup(Sampler):
    sampler: Sampler
    groups: Indices

    def _shared(self, rows: Indices, draw: Callable[[Indices], Floats]) -> Floats:
        _, first, own = np.unique(self.groups[rows], return_index=True, return_inverse=True)
        return draw(first)[own]

    def draw(self, rows: Indices) -> Floats:
        return self._shared(rows, lambda first: self.sampler.draw(rows[first]))

    def numbers(self, at: int, rows: Indices, low: Floats, high: Floats) -> Floats:
        return self._shared(
            rows, lambda first: self.sampler.numbers(at, rows[first], low[first], high[first])
        )

    def labels(self, at: int, rows: Indices, allowed: Bits) -> Floats:
        return self._shared(
            rows, lambda first: self.sampler.labels(at, rows[first], allowed[first])
        )
