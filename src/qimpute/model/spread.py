"""How a number is distributed round what its circuit reads, and which values it may take.

Curves are in positions, which run from 0 at the column's minimum to 1 at its maximum.
"""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.readout import angle_of
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Signal, Signals
from qimpute.runtime.lookups import n_below
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn

if TYPE_CHECKING:
    from qimpute.model.column_model import LabelModel, NumberModel, Runner

# These are part of the model file's format.
# A distribution is kept as its quantiles at these normal scores, so tails get their share of knots.
SCORES = np.linspace(-3, 3, 31)
# Inputs that stand in for each other cost little until nearly all are gaps, hence the high powers.
GAP_POWERS = np.array([0, 1, 2, 4, 8])
# The spread qubit's angle for a factor of e. Factors from 1e-5 to 1e5 then lie within (0, pi/2).
ANGLE_PER_LOG = 1 / 16
# Positions are kept to so many decimals, which is finer than any register.
DECIMALS = 7


class Support(NamedTuple):
    """A distribution is cut off at its limits, and what lies beyond a wall moves onto the wall.

    Attributes:
        floor, ceiling: The limits, which no row passes.
        walls: The observed ends where the column stops abruptly, as an adult's age does at 18.
            Otherwise they are infinite.
        multiple: What every observed value is a multiple of, such as 50 grams, or else zero.
        values: If the column keeps repeating a few values: those, in ascending order.
    """

    floor: float
    ceiling: float
    walls: tuple[float, float]
    multiple: float = 0.0
    values: Floats = np.empty(0)

    @classmethod
    def of_fills(cls, column: NumberColumn) -> Self:
        """The range of point fills, which is all that format 3 gave its quantiles."""
        return cls(column.floor, column.ceiling, (float(column.floor), float(column.ceiling)))

    def with_limits(self, column: NumberColumn) -> NumberColumn:
        """The column with these limits in place of those of its point fills."""
        return replace(column, floor=self.floor, ceiling=self.ceiling)

    def nearest(self, column: NumberColumn, values: Floats) -> Floats:
        """The nearest values that the column could hold."""
        rounded = self.multiple * np.rint(values / self.multiple) if self.multiple else values
        if len(known := self.values):
            nearest = known.take(n_below(known[:-1] / 2 + known[1:] / 2, values))
            rounded = np.where((known[0] <= values) & (values <= known[-1]), nearest, rounded)
        return column.settled(rounded, np.array(float(self.floor)), np.array(float(self.ceiling)))


class Outlines(NamedTuple):
    """The quantiles of cells with similar readings: one line of `knots`, at `SCORES`, per window.

    A window's circuit reads its one of `centres`, which ascend, and errs by its one of `scales`.
    """

    centres: Floats
    scales: Floats
    knots: Floats

    def moved(self, readings: Floats, scales: Floats, fixed: Floats) -> Floats:
        """Rows by knots: a blend of the windows on either side, moved to each row's own reading
        and scale. Knots at the positions `fixed` stay where they are.
        """
        places = np.interp(readings, self.centres, np.arange(len(self.centres)))
        shapes = (self.knots - self.centres[:, None]) / self.scales[:, None]

        def of_windows(windows: Indices) -> Floats:
            knots = readings[:, None] + scales[:, None] * shapes[windows]
            if not len(fixed):
                return knots
            is_fixed = np.isin(self.knots, fixed)[windows]
            return np.sort(np.where(is_fixed, self.knots[windows], knots))

        below = places.astype(np.intp)
        above = np.minimum(below + 1, len(shapes) - 1)
        return blend(of_windows(below), of_windows(above), (places - below)[:, None])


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


class OtherGaps(NamedTuple):
    """How gaps among a row's other cells widen its distribution. A chain's rows have none."""

    cost: GapCost
    # Of `cost` over the held-out rows: the mean, and the most that is not rare.
    usual_variance: float
    seen_variance: float
    # One window of all cells, for a row that tells nothing. Its scale is their standard deviation.
    overall: Outlines
    # The higher, the later a reading gives way to the column's mean. Format 3 had 3.
    patience: float = 16.0

    def widened(self, knots: Floats, readings: Floats, variances: Floats, fixed: Floats) -> Floats:
        # A row that would be sure with the usual gaps is not if it has more than any had.
        least = np.sqrt(np.maximum(variances - self.seen_variance, 0))[:, None] * SCORES
        middles = knots[:, [len(SCORES) // 2]]
        knots = np.where(np.abs(knots - middles) < np.abs(least), middles + least, knots)
        # The more its gaps cost, the more it takes the shape of the whole column.
        overall, usual = self.overall, self.usual_variance
        # A circuit that explains next to nothing has nothing to lose.
        explained = max(overall.scales[0] ** 2 - usual, 0.05 * usual)
        shares = np.clip((variances - usual) / explained, 0, 1)
        # A reading is given up only once nearly all that it rests on is lost.
        centres = blend(readings, overall.centres, shares**self.patience)
        wide = overall.moved(centres, np.minimum(np.sqrt(variances), overall.scales), fixed)
        return blend(knots, wide, shares[:, None])


class Widening(NamedTuple):
    """The spread qubit. It has the column's own inputs, and its angle is the log of a factor."""

    model: "NumberModel"
    # The factors that it gave the rows that it was fitted on; it is not trusted beyond them.
    least: float
    most: float

    def factors(self, signals: Signals, runner: "Runner | None" = None) -> Floats:
        angles = angle_of(self.model.positions(signals, runner))
        return factors_of(angles).clip(self.least, self.most)


class ByDistance(NamedTuple):
    """A factor by one input: how far a cell is from its known neighbours, or how few those are."""

    signal: int
    registers: Floats
    sizes: Floats

    def factors(self, signals: Signals) -> Floats:
        return np.interp(signals[:, self.signal], self.registers, self.sizes)


class Parts(NamedTuple):
    """A column's values in ascending bands. One that holds a single value is a spike."""

    lows: Floats
    highs: Floats
    # The parts as labels, which name the qubits that give their chances.
    column: LabelColumn

    def of(self, values: Floats) -> Floats:
        """Each value's part, as a label of `column`."""
        return np.searchsorted(self.highs[:-1], values).astype(float)

    def rows_of_bands(self, values: Floats) -> dict[int, Indices]:
        """The rows in each part that has any, and is no spike."""
        codes, bands = self.of(values), np.flatnonzero(self.lows < self.highs).tolist()
        found = {part: np.flatnonzero(codes == part) for part in bands}
        return {part: rows for part, rows in found.items() if len(rows)}


@dataclass(frozen=True)
class Curve:
    """A row's quantiles: an outline, moved to its reading and stretched to its scale.

    The scale is the product of the factors that there are.
    """

    outlines: Outlines
    # The factor at each of the outlines' centres.
    by_reading: Floats
    # The circuit reads the mean over all parts. This intercept and slope give that within one.
    line: tuple[float, float] = (0.0, 1.0)
    widening: Widening | None = None
    other_gaps: OtherGaps | None = None
    by_distance: ByDistance | None = None

    def knots(
        self, readings: Floats, signals: Signals, runner: "Runner | None", fixed: Floats
    ) -> Floats:
        """Rows by `SCORES`."""
        scales = np.interp(readings, self.outlines.centres, self.by_reading)
        if self.widening:
            scales *= self.widening.factors(signals, runner)
        if self.by_distance:
            scales *= self.by_distance.factors(signals)
        if not self.other_gaps:
            return self.outlines.moved(readings, scales, fixed)
        variances = self.other_gaps.cost.variances(signals)
        knots = self.outlines.moved(readings, scales * np.sqrt(variances), fixed)
        return self.other_gaps.widened(knots, readings, variances, fixed)


@dataclass(frozen=True)
class Spread:
    """One curve or, with `parts`, one for each band. The `chooser` gives the parts' chances."""

    support: Support
    curves: dict[int, Curve]
    # The readings of rows like the observed ones. Further out, the support's walls give way.
    seen: tuple[float, float] = (-np.inf, np.inf)
    parts: Parts | None = None
    chooser: "LabelModel | None" = None
    # Format 3 kept spikes as values at which knots stay, and read its circuit as point fills do.
    fixed: Floats = field(default_factory=lambda: np.empty(0))
    is_squeezed: bool = False

    def knots(
        self, column: NumberColumn, readings: Floats, signals: Signals, runner: "Runner | None"
    ) -> Floats:
        """Parts by rows by `SCORES`. Those of a spike mean nothing."""
        readings = column.squeezed(readings) if self.is_squeezed else readings
        knots = np.zeros((len(self.parts.lows) if self.parts else 1, len(readings), len(SCORES)))
        # Beyond the rows that were seen, every part moves as far as the circuit's reading does.
        inside, fixed = readings.clip(*self.seen), fixed_positions(column, self.fixed)
        for part, curve in self.curves.items():
            own = readings + curve.line[0] + (curve.line[1] - 1) * inside
            knots[part] = curve.knots(own, signals, runner, fixed)
        return knots

    def walls(self, column: NumberColumn, readings: Floats) -> list[Floats]:
        """Each row's two walls. They retreat twice as fast as its reading leaves those seen."""
        support, walls = self.support, []
        sides = zip((-1, 1), support.walls, support[:2], self.seen, strict=True)
        for side, wall, limit, seen in sides:
            walls.append(np.full(len(readings), wall))
            rows = np.flatnonzero(side * readings > side * seen)
            if len(rows) and np.isfinite(wall) and wall != limit:
                start = column.free_positions(np.array(wall))
                walls[-1][rows] = column.at(start + 2 * (readings[rows] - seen))
        return walls

    def values_at(self, column: NumberColumn, positions: Floats) -> Floats:
        """Returns the values at these positions; a fixed one exactly, without rounding error."""
        values = column.at(positions)
        for position, value in zip(fixed_positions(column, self.fixed), self.fixed, strict=True):
            values[np.abs(positions - position) < 0.1**DECIMALS] = value
        return values


def spread_column(column: NumberColumn) -> NumberColumn:
    """Returns the column under the name of its spread qubit."""
    return replace(column, name=f"spread of {column.name}")


def gaps_among(signals: Signals, n_sources: int) -> Bits:
    first = Signal(0, completed=False).number
    return signals[:, first : SIGNALS_PER_SOURCE * n_sources : SIGNALS_PER_SOURCE] < 0


def factors_of(angles: Floats) -> Floats:
    return np.exp((np.clip(angles, 0, np.pi / 2) - np.pi / 4) / ANGLE_PER_LOG)


def fixed_positions(column: NumberColumn, fixed: Floats) -> Floats:
    return column.positions(fixed).round(DECIMALS) if len(fixed) else fixed


def blend(one: Floats, other: Floats, shares: Floats) -> Floats:
    return one + shares * (other - one)
