"""One column as an input to the fits of the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from qimpute.arrays import Codes
from qimpute.bits.encoding import EncodedRows
from qimpute.fitting.trees.binning import Splitter
from qimpute.tables.kinds.column import MISSING, Column, Feature
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn

# As many as a number has, at most.
_MAX_ORDERED_BINS = 64


@dataclass(frozen=True, kw_only=True)
class Predictor:
    """What fitting needs of one column, worked out once for all targets."""

    features: list[Feature]
    # Brings the features to a total variance of 1.
    weight: float
    observed: Splitter
    completed: Splitter | None = None
    # The completed signal of a gap that has no estimate.
    typical: int = MISSING
    n_levels: int = 0
    # Whether several levels are left without a feature.
    has_rare_levels: bool = False


def informative_predictors(positions: Sequence[int], rows: EncodedRows) -> dict[int, Predictor]:
    """Those of the columns that are not constant."""
    predictors = {
        at: _predictor(rows.columns[at], rows.registers[at][rows.observed(at) >= 0])
        for at in positions
    }
    return {at: item for at, item in predictors.items() if item.weight or item.has_rare_levels}


@singledispatch
def _predictor(column: Column, registers: Codes) -> Predictor:
    raise NotImplementedError(column.kind)


@_predictor.register
def _from_labels(column: LabelColumn, registers: Codes) -> Predictor:
    n_levels = len(column.levels)
    tops = np.arange(n_levels)
    if column.ordered:
        tops = np.unique(np.linspace(0, n_levels - 1, _MAX_ORDERED_BINS).round().astype(int))
    return Predictor(
        features=column.features,
        weight=(2 ** max(column.widths, default=0) - 1) / _deviation(registers),
        observed=Splitter.at(tops, is_label=not column.ordered),
        n_levels=n_levels,
        has_rare_levels=not column.ordered and n_levels > max(column.n_features, 2) + 1,
    )


@_predictor.register
def _from_numbers(column: NumberColumn, registers: Codes) -> Predictor:
    steps = (column.positions(column.edges) * column.top).astype(int)
    return Predictor(
        features=column.features,
        weight=1 / _deviation(registers),
        observed=Splitter.at(np.arange(len(column.edges) + 1)),
        completed=Splitter.at(np.unique(np.append(steps, column.top))),
        typical=round(registers.mean()) if len(registers) else 0,
    )


def _deviation(registers: Codes) -> float:
    """Infinite for a constant column, whose weight is then zero."""
    return (float(np.sqrt(registers.var(axis=0).sum())) if len(registers) else 0.0) or np.inf
