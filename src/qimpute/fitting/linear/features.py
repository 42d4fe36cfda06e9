"""Features in the form that a linear fit reads: centred, with a line for each."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Codes, Floats
from qimpute.bits.signals import Signals
from qimpute.runtime.kernels import kernel
from qimpute.sampling.weights import total_weight, weighed
from qimpute.tables.kinds.column import Feature

_centre_features = kernel("centre_features")


class Centred:
    """Some rows' features less their means. `row_weights` are positive, and in effective rows.

    Attributes:
        room: The features' `lines`, and then free lines for products of them.
    """

    def __init__(
        self, room: NDArray[np.float32], means: Floats, row_weights: Floats | None
    ) -> None:
        self.room, self.lines = room, room[: len(means)]
        self.means, self.row_weights = means, row_weights
        self.n_effective = total_weight(row_weights, room.shape[1])

    @classmethod
    def of(cls, features: Floats, row_weights: Floats | None = None) -> Self:
        """From a matrix of rows by features."""
        n_effective = total_weight(row_weights, len(features))
        means = weighed(features, row_weights).sum(axis=0) / n_effective
        return cls((features - means).T.astype(np.float32, order="C"), means, row_weights)

    def gram(self, *, is_precise: bool) -> Floats:
        """The weighted sum of each two features' product. Slight penalties need it precise."""
        lines = self.lines.astype(float) if is_precise else self.lines
        if self.row_weights is not None:
            lines = lines * np.sqrt(self.row_weights).astype(lines.dtype)
        return (lines @ lines.T).astype(float, copy=False)


class FeatureReader(NamedTuple):
    """Per feature: the signal that it reads, the fields of its `Feature`, and its scale."""

    reads: Codes
    widths: Codes
    lows: Codes
    highs: Codes
    scales: Floats

    @classmethod
    def of(cls, reads: Codes, features: Sequence[Feature], scales: Floats) -> Self:
        widths, lows, highs = np.fromiter(chain(*features), np.int32).reshape(-1, 3).T.copy()
        return cls(reads, widths, lows, highs, scales)

    def centred(
        self, signals: Signals, row_weights: Floats | None = None, n_free: int = 0
    ) -> Centred:
        n_features, n_rows = len(self.reads), len(signals)
        room = np.empty((n_features + n_free, n_rows), dtype=np.float32)
        features = Centred(room, np.empty(n_features), row_weights)
        _centre_features(
            signals=signals.T,
            n_rows=n_rows,
            n_features=n_features,
            **self._asdict(),
            row_weights=row_weights,
            n_effective=features.n_effective,
            lines=room,
            means=features.means,
        )
        return features
