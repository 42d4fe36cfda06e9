"""A bounded summary of a table that arrives in parts: a uniform sample, plus witness rows.

A witness holds a column's minimum, its maximum, a gap or one of its levels, so that a model
fitted on the sample knows the ranges and levels of the whole table.
"""

import copy
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qimpute.sampling.rows import SampleSize, tickets

# Enough for any fit, which samples again once it knows how many features the labels make.
HELD_IN_MEMORY = SampleSize(rows=100_000, cells=10_000_000, rows_when_wide=5000)
MAX_WITNESSED_LEVELS = 5_000


class Sample:
    """At most `size` rows of a table. A table no longer than that is kept whole and in order.

    A row's chance depends only on its position and the seed, so the sample is the same however
    the table is cut into parts, and in whatever order they are added or merged.
    `labels` names the numeric columns whose values are levels. So many neighbouring rows as
    `stretch` are taken or left together.
    """

    def __init__(
        self,
        schema: pa.Schema,
        size: int | None = None,
        seed: int = 0,
        labels: Collection[str] = (),
        stretch: int = 1,
    ) -> None:
        self.size = size or HELD_IN_MEMORY.for_width(len(schema))
        self.seed, self.stretch = seed, stretch
        self.labels = set(labels)
        self.n_rows = 0
        self._rows = schema.empty_table()
        self._positions = np.empty(0, np.int64)
        self._too_many_levels: set[str] = set()

    def add(self, part: pa.Table, start: int | None = None) -> "Sample":
        """Take in the rows at positions `start`, `start + 1`...; by default, the next ones.

        Parts that are summarised apart need positions that do not overlap.
        """
        first = self.n_rows if start is None else start
        return self._absorb(part, first + np.arange(part.num_rows), part.num_rows)

    def copy(self) -> "Sample":
        twin = copy.copy(self)
        twin._too_many_levels = set(self._too_many_levels)
        return twin

    def merge(self, other: "Sample") -> "Sample":
        self._too_many_levels |= other._too_many_levels
        return self._absorb(other._rows, other._positions, other.n_rows)

    def table(self) -> pa.Table:
        if self.n_rows <= self.size:
            return self._rows
        by_chance = self._by_chance()
        extremes, levels = self._witnesses(by_chance)
        # The first row by chance of a common level is in the uniform sample anyway.
        wanted = np.concatenate([extremes, levels])
        wanted = _first_of_each(wanted[~np.isin(wanted, by_chance[: self.size // 2])])
        chosen = _first_of_each(np.concatenate([wanted[: self.size // 2], by_chance]))
        return self._rows.take(np.sort(chosen[: self.size]))

    def _absorb(self, rows: pa.Table, positions: np.ndarray, n_rows: int) -> "Sample":
        self.n_rows += n_rows
        self._rows = pa.concat_tables([self._rows, rows], promote_options="permissive")
        self._positions = np.concatenate([self._positions, positions])
        if len(self._positions) > 2 * self.size:
            by_chance = self._by_chance()
            witnesses = np.concatenate(self._witnesses(by_chance))
            self._keep(np.union1d(by_chance[: self.size], _first_of_each(witnesses)[: self.size]))
        if np.any(np.diff(self._positions) < 0):
            self._keep(np.argsort(self._positions))
        return self

    def _keep(self, rows: np.ndarray) -> None:
        self._rows, self._positions = self._rows.take(rows), self._positions[rows]

    def _by_chance(self) -> np.ndarray:
        """The rows held, in the order in which a sample takes them."""
        own = tickets(self._positions // self.stretch, self.seed)
        # Only rows of one stretch share a ticket, and a sort by one key is much quicker.
        return np.argsort(own) if self.stretch == 1 else np.lexsort([self._positions, own])

    def _witnesses(self, by_chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each extreme and each level, the first row in `by_chance` that holds it."""
        ranks = np.empty_like(by_chance)
        ranks[by_chance] = np.arange(len(ranks))
        extremes, levels = [ranks[:0]], [ranks[:0]]

        for name, column in zip(self._rows.column_names, self._rows.columns, strict=True):
            extremes.append(_lowest(ranks[np.asarray(column.is_null(nan_is_null=True))]))
            if name in self._too_many_levels:
                continue
            if pa.types.is_dictionary(column.type):
                column = column.cast(column.type.value_type)
            if name in self.labels or _holds_labels(column.type):
                coded = column.combine_chunks().dictionary_encode()
                if (n_levels := len(coded.dictionary)) > MAX_WITNESSED_LEVELS:
                    self._too_many_levels.add(name)
                else:
                    firsts = np.full(n_levels + 1, len(ranks))
                    np.minimum.at(firsts, coded.indices.fill_null(n_levels).to_numpy(), ranks)
                    levels.append(np.sort(firsts[:-1]))
            elif (numbers := _as_numbers(column)) is not None:
                known = np.asarray(pc.is_finite(numbers).fill_null(False))
                if known.any():
                    values, own = numbers.filter(known).to_numpy(), ranks[known]
                    extremes += [_lowest(own[values == it]) for it in (values.min(), values.max())]
        return by_chance[np.concatenate(extremes)], by_chance[np.concatenate(levels)]


def _lowest(ranks: np.ndarray) -> np.ndarray:
    """The lowest, if there is one."""
    return ranks.min(keepdims=True) if len(ranks) else ranks


def _holds_labels(type_: pa.DataType) -> bool:
    return type_ in (pa.string(), pa.large_string(), pa.bool_())


def _as_numbers(column: pa.ChunkedArray) -> pa.Array | None:
    type_ = column.type
    if pa.types.is_integer(type_):
        return column.combine_chunks()
    if pa.types.is_floating(type_) or pa.types.is_decimal(type_):
        return column.combine_chunks().cast(pa.float64())
    if pa.types.is_temporal(type_) and not pa.types.is_interval(type_):
        return column.combine_chunks().cast(pa.int32() if type_.bit_width == 32 else pa.int64())
    return None


def _first_of_each(rows: np.ndarray) -> np.ndarray:
    return rows[np.sort(np.unique(rows, return_index=True)[1])]
