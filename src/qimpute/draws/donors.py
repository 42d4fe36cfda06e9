"""Drawing a number: the value of an observed row whose angle is near."""

from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats
from qimpute.tables.kinds.number_column import NumberColumn

# Few donors repeat values within a table, and many blur the association with the angle.
_ROWS_PER_DONOR = 40
_DONORS_EACH_SIDE = (4, 12)
# A value that this share of the rows has, such as zero hours worked, is never moved.
_SPIKE_SHARE = 0.05


class Spreads(NamedTuple):
    """The likely size of each row's error, where that is known to differ."""

    of_donors: Floats
    of_gaps: Floats


class Donors:
    """The observed values of a column. Angles are given as positions in its range."""

    def __init__(self, column: NumberColumn, values: Floats, *, is_fine: bool) -> None:
        self.column, self.is_fine, targets = column, is_fine, column.positions(values)
        self.distinct, first, self.index, counts = np.unique(
            values, return_index=True, return_inverse=True, return_counts=True
        )
        self.targets = targets[first]
        self.midpoints = (self.targets[1:] + self.targets[:-1]) / 2
        self.is_spike = counts > max(_SPIKE_SHARE * len(values), 2)
        self.reach = int(np.clip(len(values) // _ROWS_PER_DONOR, *_DONORS_EACH_SIDE))

    def draw(
        self,
        fitted: Floats,
        wanted: Floats,
        rng: np.random.Generator,
        spreads: Spreads | None = None,
    ) -> Floats:
        """One value per angle in `wanted`; `fitted` are the donors' angles."""
        order = np.argsort(fitted)
        fitted = fitted[order]
        start, stop = np.searchsorted(fitted, wanted), np.searchsorted(fitted, wanted, "right")
        reach = np.where(stop - start >= self.reach, 0, self.reach)
        # Rows that tie are all in or all out, so each recipient picks among them afresh.
        start = np.searchsorted(fitted, fitted[np.maximum(start - reach, 0)])
        stop = np.searchsorted(fitted, fitted[np.minimum(stop + reach, len(fitted)) - 1], "right")
        # Bayesian bootstrap weights carry the uncertainty about what values an angle goes with.
        weights = np.append(0, np.cumsum(rng.standard_exponential(len(fitted))))
        picks = rng.uniform(weights[start], weights[stop])
        chosen = np.minimum(np.searchsorted(weights, picks, "right"), stop) - 1
        index = self.index[order[chosen]]
        # Where donors are sparse their angles are off, which would flatten associations. So move
        # by the difference, to the nearest observed value.
        stretch = 1 if spreads is None else spreads.of_gaps / spreads.of_donors[order[chosen]]
        moved = self.column.squeezed(wanted + stretch * (self.targets[index] - fitted[chosen]))
        values = (
            self.column.at(moved)
            if self.is_fine
            else self.distinct[self.midpoints.searchsorted(moved)]
        )
        return np.where(self.is_spike[index], self.distinct[index], values)
