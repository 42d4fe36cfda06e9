"""Drawing a number: the value of an observed row whose angle is near."""

import numpy as np

from qimpute.arrays import Floats

# Few donors repeat values within a table, and many blur the association with the angle.
_ROWS_PER_DONOR = 40
_DONORS_EACH_SIDE = (4, 12)
# A value that this share of the rows has, such as zero hours worked, is never moved.
_SPIKE_SHARE = 0.05


class Donors:
    """The observed values of a column, with each one's own angle in `targets`."""

    def __init__(self, values: Floats, targets: Floats) -> None:
        self.distinct, first, self.index, counts = np.unique(
            values, return_index=True, return_inverse=True, return_counts=True
        )
        self.targets = targets[first]
        self.midpoints = (self.targets[1:] + self.targets[:-1]) / 2
        self.is_spike = counts > max(_SPIKE_SHARE * len(values), 2)
        self.reach = int(np.clip(len(values) // _ROWS_PER_DONOR, *_DONORS_EACH_SIDE))

    def draw(self, fitted: Floats, wanted: Floats, rng: np.random.Generator) -> Floats:
        """One observed value per angle in `wanted`; `fitted` are the donors' angles."""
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
        moved = np.searchsorted(self.midpoints, self.targets[index] + wanted - fitted[chosen])
        return self.distinct[np.where(self.is_spike[index], index, moved)]
