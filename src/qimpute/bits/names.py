"""Readable names for qubits."""

from collections.abc import Sequence

import numpy as np

from qimpute.bits.conditions import MISSING, TOP, Condition
from qimpute.bits.encoding import COMPLETED
from qimpute.tables.kinds.column import Column, LabelColumn, NumberColumn

_MOST_LABELS = 4


def input_name(condition: Condition, sources: Sequence[Column]) -> str:
    column, is_completed = sources[condition.signal // 2], condition.signal % 2 == COMPLETED
    subject = f"{column.name} (or its estimate)" if is_completed else column.name
    low, high = condition.low, condition.high
    if condition.digit >= 0:
        return f"{subject}, bit {condition.digit}"
    if high == MISSING:
        return f"{column.name} is missing"
    if isinstance(column, LabelColumn):
        symbol, code = ("=", low) if low == high else (">=", low) if high == TOP else ("<=", high)
        return f"{subject} {symbol} {column.levels[min(code, len(column.levels) - 1)]}"
    symbol, last_below = (">", low - 1) if high == TOP else ("<=", high)
    if is_completed:
        value = column.at(np.array([(last_below + 0.5) / column.top]))[0]
        return f"{subject} {symbol} {column.spelled(float(f'{value:.7g}'))}"
    if not 0 <= last_below < len(column.edges):
        return f"{column.name} is observed"
    return f"{subject} {symbol} {column.spelled(column.edges[last_below])}"


def label_question(column: LabelColumn, zero: list[int], one: list[int]) -> str:
    """What a target qubit that reads 1 says."""

    def among(codes: list[int]) -> str:
        shown = [str(column.levels[code]) for code in sorted(codes)[:_MOST_LABELS]]
        more = f", and {len(codes) - _MOST_LABELS} more" if len(codes) > _MOST_LABELS else ""
        return f"= {shown[0]}" if len(codes) == 1 else f"in {{{', '.join(shown)}{more}}}"

    if zero == one:
        return f"{column.name} is not {column.levels[zero[0]]}"
    given = f", given {among(zero + one)}" if len(zero + one) < len(column.levels) else ""
    return f"{column.name} {among(one)}{given}"


def feature_name(column: Column, feature: int) -> str:
    """One register of the first pass."""
    if isinstance(column, NumberColumn):
        return column.name
    label = column.levels[column.feature_codes[feature]]
    return f"share of {column.name} {'>=' if column.ordered else '='} {label}"
