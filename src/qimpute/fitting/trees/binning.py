"""The bins of the signals that trees split."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Codes
from qimpute.bits.signals import Signals
from qimpute.runtime.kernels import kernel
from qimpute.tables.kinds.column import MISSING, TOP

Bins = NDArray[np.uint8]
# A label's levels beyond the commonest share this bin, as in splits.h.
_RARE_LEVELS_BIN = 255

_find_bins = kernel("find_bins")


class Splitter(NamedTuple):
    """How trees may split a signal. `tops` has each bin's largest value; `bin_of` starts at -1."""

    is_label: bool
    tops: Codes
    bin_of: Bins

    @classmethod
    def at(cls, tops: NDArray[np.integer], *, is_label: bool = False) -> "Splitter":
        """One bin for gaps, then one up to each of `tops`, whose last is the largest value."""
        ends = np.concatenate([[MISSING - 1, MISSING], tops]).astype(np.int32)
        bins = np.minimum(np.arange(len(ends) - 1), _RARE_LEVELS_BIN).astype(np.uint8)
        bin_of = bins.repeat(ends[1:] - ends[:-1])
        return cls(is_label, ends[1 : _RARE_LEVELS_BIN + 2], bin_of)


class Binning:
    """The signals that one column's trees split, laid out for the kernel."""

    def __init__(self, splitters: Mapping[int, Splitter]) -> None:
        """`splitters` are by the number of their signal."""
        self.splitters = splitters
        self.signals = np.array(list(splitters), dtype=np.int32)
        self.is_label = np.array([it.is_label for it in splitters.values()], dtype=bool)
        tops = [it.tops for it in splitters.values()]
        tables = [it.bin_of for it in splitters.values()]
        self.starts = np.cumsum([0, *map(len, tops)], dtype=np.int32)
        self.tops = np.concatenate([*tops, [TOP]], dtype=np.int32)
        self._table_starts = np.cumsum([0, *map(len, tables)], dtype=np.int32)
        self._bin_of = np.concatenate([*tables, np.zeros(1, dtype=np.uint8)])

    def bins(self, signals: Signals) -> Bins:
        """A line for each splitter."""
        bins = np.empty((len(self.signals), len(signals)), dtype=np.uint8)
        _find_bins(
            lines=signals.T,
            n_rows=len(signals),
            n_features=len(bins),
            signals=self.signals,
            bin_of=self._bin_of,
            table_starts=self._table_starts,
            bins=bins,
        )
        return bins
