"""From a row's values to the signals that its circuits read.

Each column gives two. Its *observed* signal is a label's code or a number's bin, and MISSING at a
gap. Its *completed* signal is the code or the number's register, with an estimate at a gap.
"""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qimpute.arrays import Bits, Floats, IntMatrix
from qimpute.bits.conditions import Signals
from qimpute.fitting.first_estimates import FirstPass
from qimpute.tables.kinds.column import SHARE_WIDTH, Column, LabelColumn, NumberColumn

Values: TypeAlias = Mapping[int, Floats]
OBSERVED, COMPLETED = 0, 1


def feature_layout(columns: Iterable[Column]) -> tuple[IntMatrix, IntMatrix]:
    """Per feature: which of the columns it belongs to, and its register's width."""
    features = [(owner, width) for owner, column in enumerate(columns) for width in column.widths]
    owners, widths = np.array(features, dtype=np.int32).reshape(-1, 2).T
    return owners.copy(), widths.copy()


@dataclass(frozen=True)
class Group:
    """Columns whose gaps are estimated from one another."""

    members: list[int]
    first_pass: FirstPass


class EncodedRows:
    """The signals of some rows.

    They are kept in one matrix with a line per signal, so that a circuit's are gathered in one
    step: many small NumPy calls would keep threads waiting for the interpreter's lock.
    """

    def __init__(self, columns: Mapping[int, Column], values: Values) -> None:
        self.columns = columns
        self.registers = {at: columns[at].registers(known) for at, known in values.items()}
        self._first_line = {position: 2 * index for index, position in enumerate(values)}
        n_rows = max(map(len, values.values()), default=0)
        self._lines = np.empty((2 * len(values), n_rows), dtype=np.int32)
        for at, known in values.items():
            self.observed(at)[:] = columns[at].signal(known)
            is_number = isinstance(columns[at], NumberColumn)
            self.completed(at)[:] = self.registers[at][:, 0] if is_number else self.observed(at)

    def observed(self, position: int) -> Signals:
        return self._lines[self._first_line[position] + OBSERVED]

    def completed(self, position: int) -> Signals:
        return self._lines[self._first_line[position] + COMPLETED]

    def copy(self) -> "EncodedRows":
        """For a chain to overwrite."""
        rows = copy.copy(self)
        rows._lines = self._lines.copy()
        return rows

    def overwrite(self, position: int, rows: np.ndarray, values: Floats) -> None:
        column = self.columns[position]
        self.observed(position)[rows] = signal = column.signal(values)
        is_number = isinstance(column, NumberColumn)
        self.completed(position)[rows] = column.registers(values)[:, 0] if is_number else signal

    def stacked(self, members: Sequence[int]) -> tuple[Signals, Bits]:
        """The registers and gaps of these columns, as the first pass takes them."""
        registers = np.hstack([self.registers[position] for position in members])
        gaps = self._lines[[self._first_line[position] + OBSERVED for position in members]].T < 0
        return np.ascontiguousarray(registers), np.ascontiguousarray(gaps)

    def estimate(self, group: Group) -> None:
        registers, gaps = self.stacked(group.members)
        group.first_pass.settle(registers, gaps)
        lines = [self._first_line[position] + COMPLETED for position in group.members]
        self._lines[lines] = self.read_back(group, registers, slice(None))

    def read_back(self, group: Group, registers: Signals, rows: np.ndarray | slice) -> Signals:
        """Per member of the group, the completed signal that its settled registers stand for."""
        columns = [self.columns[position] for position in group.members]
        starts = np.searchsorted(group.first_pass.owners, np.arange(len(columns) + 1)).tolist()
        # A number is its register, and a yes/no the top digit of its share.
        shifts = [0 if isinstance(column, NumberColumn) else SHARE_WIDTH - 1 for column in columns]
        completed = registers.T[starts[:-1]] >> np.array(shifts, dtype=np.int32)[:, None]
        for index, (position, column) in enumerate(zip(group.members, columns, strict=True)):
            if isinstance(column, LabelColumn) and len(column.levels) != 2:
                shares = registers[:, starts[index] : starts[index + 1]]
                completed[index] = column.completed(self.observed(position)[rows], shares)
        return completed

    def signals(self, sources: Sequence[int], rows: np.ndarray) -> Signals:
        """Source i gives signals 2i and 2i + 1."""
        if not sources:
            return np.empty((len(rows), 0), dtype=np.int32)
        lines = [self._first_line[at] + kind for at in sources for kind in (OBSERVED, COMPLETED)]
        if 10 * len(rows) < self._lines.shape[1]:
            return self._lines[np.array(lines)[:, None], rows].T
        return self._lines[lines].take(rows, axis=1).T
