"""Readable names for qubits."""

from collections.abc import Sequence

from qimpute.fitting.conditions import MISSING, TOP, Condition
from qimpute.imputation.encoding import COMPLETED
from qimpute.tables.columns import Column, LabelColumn, NumberColumn

_MOST_LABELS = 4


def input_name(condition: Condition, sources: Sequence[Column]) -> str:
    column, is_completed = sources[condition.signal // 2], condition.signal % 2 == COMPLETED
    subject = f"{column.name} (or its estimate)" if is_completed else column.name
    low, high = condition.low, condition.high
    if condition.digit >= 0:
        return f"{subject}, bit {condition.digit}"
    if high == MISSING:
        return f"{column.name} is missing"
    if low == 0 and high == TOP:
        return f"{column.name} is observed"
    if isinstance(column, LabelColumn):
        if low >= len(column.levels):
            return f"{subject} is beyond {column.levels[-1]}"
        if low == high:
            return f"{subject} = {column.levels[low]}"
        if high == TOP:
            return f"{subject} >= {column.levels[low]}"
        return f"{subject} <= {column.levels[high]}"
    if high == TOP:
        return f"{subject} > {threshold(column, low - 1, is_completed)}"
    if not is_completed and high >= len(column.edges):
        return f"{column.name} is observed"
    return f"{subject} <= {threshold(column, high, is_completed)}"


def threshold(column: NumberColumn, last_below: int, is_completed: bool) -> str:
    """The value that parts signals up to `last_below` from those above."""
    if is_completed:
        return column.spelled(float(f"{column.at((last_below + 0.5) / column.top):.7g}"))  # type: ignore[arg-type]
    return column.spelled(
        column.edges[last_below] if last_below < len(column.edges) else float("inf")
    )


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
