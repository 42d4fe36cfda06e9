"""How far a number lies from what its circuit reads: the calibration that gives its quantiles.

All of it is in positions, which run from 0 at the column's minimum to 1 at its maximum.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Signal, Signals
from qimpute.model.qubit import QubitModel
from qimpute.tables.kinds.number_column import NumberColumn

# These four are part of the model file's format.
# A distribution is kept as its quantiles at these normal scores, so tails get their share of knots.
SCORES = np.linspace(-3, 3, 31)
# Inputs that stand in for each other cost little until nearly all are gaps, hence the high powers.
GAP_POWERS = np.array([0, 1, 2, 4, 8])
# The spread qubit's angle for a factor of e. Factors from 1e-5 to 1e5 then lie within (0, pi/2).
ANGLE_PER_LOG = 1 / 16
# Positions are kept to so many decimals, which is finer than any register.
DECIMALS = 7


class Outline(NamedTuple):
    """The quantiles, at `SCORES`, of cells whose circuit reads `centre` and errs by `scale`."""

    centre: float
    scale: float
    knots: Floats

    def moved(self, centres: Floats, scales: Floats, spikes: Floats) -> Floats:
        """Rows by knots, for rows with another reading and scale. A spike stays where it is."""
        knots = centres[:, None] + (scales / self.scale)[:, None] * (self.knots - self.centre)
        return np.sort(np.where(np.isin(self.knots, spikes), self.knots, knots), axis=1)


class GapCost(NamedTuple):
    """The variance of the error, by which of a row's other cells are gaps."""

    # Per source, its share of what the circuit relies on.
    reliance: Floats
    # Per source, the one that is most like it, and the share of it that this one makes up for.
    stand_ins: Indices
    made_up: Floats
    # The variance is a polynomial, with `GAP_POWERS`, in the share that is lost to gaps.
    coefficients: Floats

    def lost(self, signals: Signals) -> Floats:
        gaps = gaps_among(signals, len(self.reliance))
        return (gaps * (1 - self.made_up * ~gaps[:, self.stand_ins]) * self.reliance).sum(axis=1)

    def variances(self, signals: Signals) -> Floats:
        return (self.lost(signals)[:, None] ** GAP_POWERS * self.coefficients).sum(axis=1)


class Widening(NamedTuple):
    """A second qubit on the column's own inputs, whose angle is the log of a factor."""

    qubit: QubitModel
    # The factors that it gave the rows that it was fitted on; it is not trusted beyond them.
    least: float
    most: float

    def factors(self, signals: Signals) -> Floats:
        return factors_of(self.qubit.angles(signals)).clip(self.least, self.most)


@dataclass(frozen=True)
class Spread:
    """A row's scale is the product of three factors: by its gaps, its reading and its inputs."""

    gap_cost: GapCost
    # Of `gap_cost` over the held-out rows: the mean, and the most that is not rare.
    usual_variance: float
    seen_variance: float
    # The second factor, at the centre of each of `outlines`.
    by_reading: Floats
    widening: Widening
    # Of held-out cells with similar readings; the centres ascend.
    outlines: list[Outline]
    # Of all cells, for a row that tells nothing. Its scale is their standard deviation.
    overall: Outline
    # Values that many cells have, such as zero.
    spikes: Floats

    def quantiles(
        self, column: NumberColumn, readings: Floats, signals: Signals, levels: Floats
    ) -> Floats:
        """Rows by levels, as values that may still lie outside the column's bounds."""
        spikes, variances = spike_positions(column, self.spikes), self.gap_cost.variances(signals)
        centres = [outline.centre for outline in self.outlines]
        scales = np.sqrt(variances) * np.interp(readings, centres, self.by_reading)
        scales *= self.widening.factors(signals)
        knots = knots_between(self.outlines, readings, scales, spikes)
        knots = self._with_unseen_gaps(knots, variances)
        knots = self._towards_overall(knots, readings, variances, spikes)
        return values_at(column, at_levels(knots, levels), self.spikes)

    def _with_unseen_gaps(self, knots: Floats, variances: Floats) -> Floats:
        """A row that would be sure with the usual gaps is not if it has more than any had."""
        least = np.sqrt(np.maximum(variances - self.seen_variance, 0))[:, None] * SCORES
        middles = knots[:, [len(SCORES) // 2]]
        return np.where(np.abs(knots - middles) < np.abs(least), middles + least, knots)

    def _towards_overall(
        self, knots: Floats, readings: Floats, variances: Floats, spikes: Floats
    ) -> Floats:
        """The more a row's gaps cost, the more it takes the shape of the whole column."""
        overall, usual = self.overall, self.usual_variance
        # A circuit that explains next to nothing has nothing to lose.
        explained = max(overall.scale**2 - usual, 0.05 * usual)
        shares = np.clip((variances - usual) / explained, 0, 1)
        # A reading is given up only once nearly all that it rests on is lost.
        centres = readings + shares**3 * (overall.centre - readings)
        wide = overall.moved(centres, np.minimum(np.sqrt(variances), overall.scale), spikes)
        return _blend(knots, wide, shares[:, None])


def gaps_among(signals: Signals, n_sources: int) -> Bits:
    first = Signal(0, completed=False).number
    return signals[:, first : SIGNALS_PER_SOURCE * n_sources : SIGNALS_PER_SOURCE] < 0


def factors_of(angles: Floats) -> Floats:
    return np.exp((np.clip(angles, 0, np.pi / 2) - np.pi / 4) / ANGLE_PER_LOG)


def spike_positions(column: NumberColumn, spikes: Floats) -> Floats:
    return column.positions(spikes).round(DECIMALS)


def knots_between(
    outlines: list[Outline], readings: Floats, scales: Floats, spikes: Floats
) -> Floats:
    """Rows by knots: a blend of the two outlines whose centres are on either side of a reading."""
    places = np.interp(readings, [it.centre for it in outlines], np.arange(len(outlines)))
    knots = np.empty((len(readings), len(SCORES)))
    for place, below in enumerate(outlines):
        rows, above = places.astype(int) == place, outlines[min(place + 1, len(outlines) - 1)]
        ends = (it.moved(readings[rows], scales[rows], spikes) for it in (below, above))
        knots[rows] = _blend(next(ends), next(ends), places[rows, None] - place)
    return knots


def at_levels(knots: Floats, levels: Floats) -> Floats:
    """Linear in the normal score, between the knots and beyond them."""
    from scipy.special import ndtri  # Late, as SciPy would slow the start of every command.

    places = (ndtri(levels) - SCORES[0]) / (SCORES[1] - SCORES[0])
    below = places.astype(int).clip(0, len(SCORES) - 2)
    return _blend(knots[:, below], knots[:, below + 1], places - below)


def values_at(column: NumberColumn, positions: Floats, spikes: Floats) -> Floats:
    """A spike comes back exactly, which undoing the scale would not see to."""
    values = column.at(positions)
    for position, spike in zip(spike_positions(column, spikes), spikes, strict=True):
        values[np.abs(positions - position) < 0.1**DECIMALS] = spike
    return values


def _blend(one: Floats, other: Floats, shares: Floats) -> Floats:
    return one + shares * (other - one)
