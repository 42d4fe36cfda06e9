"""A column of labels: yes/no, unordered or ordered."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from qimpute.arrays import Bits, Codes, Floats
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import TOP, Column, Feature
from qimpute.tables.labels import Label, LabelIndex, loose_key

# Binary digits of a level's estimated share.
SHARE_WIDTH = 10


@dataclass(frozen=True)
class LabelColumn(Column):
    """Unordered levels are listed most frequent first. `n_features` enter the main effects."""

    name: str
    kind: str
    levels: list[Label]
    n_features: int
    stored_as: str | None = None
    # Where no type describes them, the Python objects that the levels stand for. Never saved.
    objects: list[Any] = field(default_factory=list, compare=False, repr=False)
    grain = 0.0

    @property
    def ordered(self) -> bool:
        return self.kind == "ordered"

    @property
    def widths(self) -> list[int]:
        return [SHARE_WIDTH] * self.n_features

    @cached_property
    def _index(self) -> LabelIndex:
        return LabelIndex(self.levels)

    def code_of(self, label: Any) -> int:
        return self._index.code(label)

    def codes_of(self, cells: Cells) -> list[int]:
        """The code of each of the cells' own levels, or -1."""
        return [self._index.code(level) for level in cells.levels]

    def values(self, cells: Cells) -> Floats:
        if cells.family == "other":
            self._reject_unless_empty(cells, "labels")
        cells = cells.as_labels()
        codes = np.array([*self.codes_of(cells), -1], dtype=float)
        codes[codes < 0] = np.nan
        return codes[np.where(cells.gaps, len(cells.levels), cells.ticks)]

    def observed_signal(self, values: Floats) -> Codes:
        return np.where(np.isnan(values), -1, values).astype(np.int32)

    @cached_property
    def feature_codes(self) -> Codes:
        """Feature k says: the label is this code or, in an ordered column, at least this code."""
        n_levels = len(self.levels)
        if self.ordered or n_levels == 2:
            return np.linspace(1, n_levels - 1, self.n_features).round().astype(np.int32)
        return np.arange(self.n_features, dtype=np.int32)

    @cached_property
    def indicators(self) -> Bits:
        """The features of each code, and in the last row those of code -1."""
        codes = np.append(np.arange(len(self.levels)), -1)[:, None]
        return codes >= self.feature_codes if self.ordered else codes == self.feature_codes

    def registers(self, values: Floats) -> Codes:
        return self.indicators[self.observed_signal(values)] * np.int32(2**SHARE_WIDTH - 1)

    def completed_signal(self, values: Floats) -> Codes:
        return self.observed_signal(values)

    @property
    def register_shift(self) -> int | None:
        return SHARE_WIDTH - 1 if len(self.levels) == 2 else None

    def completed_from(self, observed: Codes, registers: Codes) -> Codes:
        """The label, or else the one that its estimated shares make more likely than not."""
        completed, gaps = observed.copy(), np.flatnonzero(observed < 0)
        if self.n_features:
            shares = registers[gaps]
            likely = shares >= 2 ** (SHARE_WIDTH - 1)
            if self.ordered:
                completed[gaps] = np.append(0, self.feature_codes)[likely.sum(axis=1)]
            else:
                completed[gaps] = np.where(likely.any(axis=1), shares.argmax(axis=1), -1)
        return completed

    @property
    def features(self) -> list[Feature]:
        codes = self.feature_codes.tolist()
        return [Feature(0, code, TOP if self.ordered else code) for code in codes]

    def feature_names(self) -> list[str]:
        symbol = ">=" if self.ordered else "="
        return [f"share of {self.name} {symbol} {self.levels[code]}" for code in self.feature_codes]

    def range_in_words(self, low: int, high: int, *, completed: bool) -> str:
        symbol, code = ("=", low) if low == high else (">=", low) if high == TOP else ("<=", high)
        return f"{symbol} {self.levels[min(code, len(self.levels) - 1)]}"

    @cached_property
    def _level_quantities(self) -> Floats:
        """Each level as a number, or NaN; then a NaN for code -1."""
        keys = [loose_key(level) for level in self.levels]
        numbers = [np.nan if isinstance(key, str) or abs(key) > 1e300 else key for key in keys]
        return np.array([*numbers, np.nan], float)

    @cached_property
    def is_quantity(self) -> bool:
        own = self._level_quantities[:-1]
        return not np.isnan(own).any() and len(np.unique(own)) == len(own)

    def quantities(self, values: Floats) -> Floats:
        return self._level_quantities[self.observed_signal(values)]

    @property
    def usual_range(self) -> tuple[float, float]:
        return float(np.nanmin(self._level_quantities)), float(np.nanmax(self._level_quantities))

    def deduced(self, low: Floats, high: Floats) -> Floats:
        order = np.argsort(self._level_quantities[:-1])
        ascending = self._level_quantities[order]
        midpoints = (ascending[1:] + ascending[:-1]) / 2
        return order[np.searchsorted(midpoints, (low + high) / 2)].astype(float)

    def with_at_most(self, n_features: int) -> Self:
        return replace(self, n_features=min(self.n_features, n_features))
