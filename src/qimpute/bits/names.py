"""Readable names for qubits."""

from collections.abc import Sequence

from qimpute.bits.signals import Condition
from qimpute.tables.kinds.column import MISSING, Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn

_MOST_LABELS = 4


def input_name(condition: Condition, sources: Sequence[Column]) -> str:
    source, completed = condition.tested
    column = sources[source]
    subject = f"{column.name} (or its estimate)" if completed else column.name
    if condition.digit >= 0:
        return f"{subject}, bit {condition.digit}"
    if condition.high == MISSING:
        return f"{column.name} is missing"
    if isinstance(column, NumberColumn) and condition.low == condition.high == column.top == 1:
        return column.name  # A number of one digit is named by the statement that it stands for.
    return f"{subject} {column.range_in_words(condition.low, condition.high, completed=completed)}"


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
