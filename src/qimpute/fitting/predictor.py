"""One column as an input to the fits of the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qimpute.bits.conditions import MISSING, TOP
from qimpute.bits.encoding import EncodedRows
from qimpute.fitting.trees.boosting import Splitter
from qimpute.tables.kinds.column import Column, LabelColumn, NumberColumn

_MAX_ORDERED_BINS = 64


class Feature(NamedTuple):
    """`scale` times a register of `width` digits or, without any, times `low <= code <= high`."""

    scale: float
    width: int
    low: int
    high: int


@dataclass(frozen=True)
class Predictor:
    """What fitting needs of one column, worked out once for all targets."""

    column: Column
    # Brings its features to a total variance of 1.
    scale: float
    observed: Splitter
    completed: Splitter | None = None
    # The completed signal of a gap that has no estimate.
    typical: int = MISSING

    @classmethod
    def informative(cls, positions: Sequence[int], rows: EncodedRows) -> dict[int, "Predictor"]:
        """Those of the columns that are not constant."""
        predictors = {position: cls.of(position, rows) for position in positions}
        return {at: item for at, item in predictors.items() if item.scale or item.has_rare_levels}

    @classmethod
    def of(cls, position: int, rows: EncodedRows) -> "Predictor":
        column, known = rows.columns[position], rows.observed(position) >= 0
        registers = rows.registers[position][known]
        deviation = float(np.sqrt(registers.var(axis=0).sum())) if len(registers) else 0.0
        if isinstance(column, LabelColumn):
            n_levels = len(column.levels)
            tops = np.arange(n_levels)
            if column.ordered:
                tops = np.unique(
                    np.linspace(0, n_levels - 1, _MAX_ORDERED_BINS).round().astype(int)
                )
            scale = (2 ** max(column.widths, default=0) - 1) / (deviation or np.inf)
            return cls(column, scale, Splitter.at(0, tops, not column.ordered))
        steps = (column.positions(column.edges) * column.top).astype(int)
        return cls(
            column,
            1 / (deviation or np.inf),
            Splitter.at(0, np.arange(len(column.edges) + 1)),
            Splitter.at(0, np.unique(np.append(steps, column.top))),
            round(registers.mean()) if len(registers) else 0,
        )

    @cached_property
    def features(self) -> list[Feature]:
        column = self.column
        if isinstance(column, NumberColumn):
            return [Feature(self.scale, column.width, 0, TOP)]
        codes = column.feature_codes.tolist()
        return [Feature(self.scale, 0, code, TOP if column.ordered else code) for code in codes]

    @property
    def has_rare_levels(self) -> bool:
        """Whether several levels are left without a feature."""
        column = self.column
        if isinstance(column, NumberColumn) or column.ordered:
            return False
        return len(column.levels) > max(column.n_features, 2) + 1
