"""Where a chain starts in rows that lack several closely related numbers.

Such cells hold each other fast, so they would keep much of a start that ignores the rest of their
row. They start from one draw of a joint normal distribution instead. That is classical.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.encoding import EncodedRows, feature_layout
from qimpute.fitting.screening import choose_blocks
from qimpute.tables.kinds.number_column import NumberColumn

# A number is held fast if the other columns leave less than this share of its variance.
_HELD_FAST = 0.25
# Rounds of stochastic EM, on so many rows. The sweeps correct what is left.
_ROUNDS, _MAX_ROWS = 4, 2000
# The least variance in any direction, so that copies of a column can be inverted.
_JITTER = 1e-3
_CELLS_PER_BATCH = 2_000_000


class JointStart(NamedTuple):
    """A normal distribution of some columns' features. `fast` gives a number's place among them."""

    members: list[int]
    means: Floats
    deviations: Floats
    precision: Floats
    fast: dict[int, int]
    # Those that lack two or more of the numbers.
    rows: Indices

    def drawn(self, encoded: EncodedRows, rng: np.random.Generator) -> dict[int, Floats]:
        """Returns each number's values in `rows`. Only those at its gaps are of use."""
        features = (_features(encoded, self.members, self.rows) - self.means) / self.deviations
        features = self.means + self.deviations * _completed(features, self.precision, rng)
        return {
            at: column.valid(column.at(features[:, place] / column.top))
            for at, place in self.fast.items()
            if isinstance(column := encoded.columns[at], NumberColumn)
        }


def joint_starts(
    encoded: EncodedRows,
    sample: Indices,
    predictors: Collection[int],
    sources: dict[int, list[int]],
    gaps: Mapping[int, Bits],
) -> list[JointStart]:
    """Returns one for each block of columns in which some row needs it."""
    starts, rng = [], np.random.default_rng(0)
    drawable = {at for at in gaps if isinstance(encoded.columns[at], NumberColumn)}
    # The analysis's prediction is among the sources, but is no column.
    columns = [at for at in predictors if at in sources]
    sources = {at: [it for it in sources[at] if it in sources] for at in columns}
    for members in choose_blocks(encoded, columns, sources):
        if len(numbers := [at for at in members if at in drawable]) < 2:
            continue
        features = _features(encoded, members, sample[:: len(sample) // _MAX_ROWS + 1])
        known = np.ma.masked_invalid(features)
        means, deviations = known.mean(axis=0).filled(0), known.std(axis=0).filled(0) + 1e-9
        features = (features - means) / deviations
        # The first covariances are each over the rows that have both features.
        lines, counts = np.nan_to_num(features), 1.0 * ~np.isnan(features)
        covariance = lines.T @ lines / np.maximum(counts.T @ counts, 1)
        owners, _ = feature_layout(encoded.columns[at] for at in members)
        places = {at: int(np.searchsorted(owners, members.index(at))) for at in numbers}
        precision = _precision(covariance, len(lines) ** -0.5)
        fast = {at: k for at, k in places.items() if precision[k, k] * _HELD_FAST > 1}
        if len(rows := np.flatnonzero(sum(gaps[at].astype(int) for at in fast) > 1)):
            for _ in range(_ROUNDS):
                lines = _completed(features, precision, rng)
                precision = _precision(np.cov(lines.T), 0.01 * len(covariance) / len(lines))
                shift = lines.mean(axis=0)
                means, features = means + deviations * shift, features - shift
            starts.append(JointStart(members, means, deviations, precision, fast, rows))
    return starts


def _features(encoded: EncodedRows, members: list[int], rows: Indices) -> Floats:
    """Rows by features, with NaN at gaps."""
    cells = [(encoded.observed(at)[rows, None], encoded.registers[at][rows]) for at in members]
    return np.hstack([np.where(signal < 0, np.nan, registers) for signal, registers in cells])


def _precision(covariance: Floats, least: float) -> Floats:
    """The inverse, once no direction has less variance than the `least` that the rows can tell."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes / np.maximum(variances, max(least, _JITTER)) @ axes.T)


def _completed(features: Floats, precision: Floats, rng: np.random.Generator) -> Floats:
    """Draws each row's gaps G given the rest, from N(-K[G, G]^-1 (K x)[G], K[G, G]^-1)."""
    gaps, completed = np.isnan(features), np.nan_to_num(features)
    noise = rng.standard_normal(features.shape) @ np.linalg.cholesky(precision).T
    pulls, counts = noise - completed @ precision, gaps.sum(axis=1)
    for count in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts == count)
        for rows in np.array_split(alike, len(alike) * count**2 // _CELLS_PER_BATCH + 1):
            own = np.nonzero(gaps[rows])[1].reshape(-1, count)
            minors, cells = precision[own[:, :, None], own[:, None, :]], (rows[:, None], own)
            completed[cells] = np.linalg.solve(minors, pulls[cells][..., None])[..., 0]
    return completed
