"""Drawing a number: the value of an observed row whose angle is near."""

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.draws.steps import Examples, Sampler, Spreads
from qimpute.runtime.lookups import n_below
from qimpute.tables.kinds.number_column import NumberColumn

# A value that this share of the rows has, such as zero hours worked, is never moved.
SPIKE_SHARE = 0.05
# A gap has a donor on each side for every so many rows, within limits. Few donors make draws
# lumpy, and many miss how the errors change with the angle.
_ROWS_PER_DONOR, _DONORS_EACH_SIDE = 10, (8, 150)


class Donors:
    """Some of a column's observed values. With `is_fine`, draws may fall between them."""

    def __init__(self, column: NumberColumn, observed: Floats, *, is_fine: bool) -> None:
        self.column, self.is_fine = column, is_fine
        self.distinct, counts = np.unique(observed, return_counts=True)
        positions = column.positions(self.distinct)
        self.midpoints = (positions[1:] + positions[:-1]) / 2
        self.spikes = self.distinct[counts > max(SPIKE_SHARE * len(observed), 2)]
        self.reach = int(np.clip(len(observed) // _ROWS_PER_DONOR, *_DONORS_EACH_SIDE))

    def nearest(self, positions: Floats) -> Floats:
        """The values that draws at these positions in the column's range take."""
        positions = self.column.squeezed(positions)
        if self.is_fine:
            return self.column.at(positions)
        return self.distinct.take(n_below(self.midpoints, positions))


class DonorSampler(Sampler):
    """`fitted` and `wanted` are the examples' and the gaps' angles, as positions in the range."""

    def __init__(
        self,
        donors: Donors,
        examples: Examples,
        fitted: Floats,
        wanted: Floats,
        spreads: Spreads | None,
        rng: np.random.Generator,
    ) -> None:
        order = np.argsort(fitted)
        fitted, values = fitted[order], examples.values[order]
        self._donors, self._values, self._wanted, self._rng = donors, values, wanted, rng
        self._errors = donors.column.positions(values) - fitted
        self._sizes = spreads and spreads.of_gaps
        if spreads:
            self._errors /= spreads.of_examples[order]
        start, stop = n_below(fitted, wanted), n_below(fitted, wanted, or_equal=True)
        reach = np.where(stop - start >= donors.reach, 0, donors.reach)
        # Rows that tie are all in or all out, so each recipient picks among them afresh.
        self._start = n_below(fitted, fitted[np.maximum(start - reach, 0)])
        self._stop = n_below(
            fitted, fitted[np.minimum(stop + reach, len(fitted)) - 1], or_equal=True
        )
        # Bayesian bootstrap weights carry the uncertainty about what values an angle goes with.
        weights = rng.standard_exponential(len(fitted))
        if examples.weights is not None:
            weights *= examples.weights[order]
        self._sums = np.append(0, np.cumsum(weights))

    def draw(self, rows: Indices) -> Floats:
        stop = self._stop[rows]
        low, high = self._sums.take(self._start[rows]), self._sums.take(stop)
        picks = low + (high - low) * self._rng.random(len(rows))
        chosen = np.minimum(n_below(self._sums, picks, or_equal=True), stop) - 1
        # Where donors are sparse their angles are off, which would flatten associations. So take
        # the donor's error, and not its value.
        errors = self._errors.take(chosen) * (1 if self._sizes is None else self._sizes[rows])
        values = self._donors.nearest(self._wanted[rows] + errors)
        if not len(spikes := self._donors.spikes):
            return values
        own = self._values[chosen]
        return np.where((own[:, None] == spikes).any(axis=1), own, values)
