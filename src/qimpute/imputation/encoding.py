"""From a row's values to the signals that its circuits read.

Each column gives two. Its *observed* signal is a label's code or a number's bin, and MISSING at a
gap. Its *completed* signal is the code or the number's register, with an estimate at a gap.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qimpute.circuit.closed_form import Bits, Floats
from qimpute.fitting.angle_sum import Table
from qimpute.fitting.conditions import Signals
from qimpute.fitting.first_pass import FirstPass
from qimpute.tables.columns import Column, NumberColumn

Values: TypeAlias = Mapping[int, Floats]
OBSERVED, COMPLETED = 0, 1


def feature_layout(columns: Iterable[Column]) -> tuple[Table, Table]:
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
    """Signals of some rows, kept per column so that a circuit gathers only those it reads."""

    def __init__(self, columns: Mapping[int, Column], values: Values) -> None:
        self.columns = columns
        self.observed = {at: columns[at].signal(known) for at, known in values.items()}
        self.registers = {at: columns[at].registers(known) for at, known in values.items()}
        self.completed = {
            at: self.registers[at][:, 0] if isinstance(columns[at], NumberColumn) else observed
            for at, observed in self.observed.items()
        }

    def copy(self) -> "EncodedRows":
        """The signals alone, for a chain to overwrite."""
        rows = EncodedRows(self.columns, {})
        rows.observed, rows.completed = dict(self.observed), dict(self.completed)
        return rows

    def overwrite(self, position: int, rows: np.ndarray, values: Floats) -> None:
        column = self.columns[position]
        observed = completed = self.observed[position].copy()
        observed[rows] = column.signal(values)
        if isinstance(column, NumberColumn):
            completed = self.completed[position].copy()
            completed[rows] = column.registers(values)[:, 0]
        self.observed[position], self.completed[position] = observed, completed

    def complete_with(self, position: int, signal: int) -> None:
        gaps = self.observed[position] < 0
        self.completed[position] = np.where(gaps, np.int32(signal), self.completed[position])

    def stacked(self, members: Sequence[int]) -> tuple[Signals, Bits]:
        """The registers and gaps of these columns, as the first pass takes them."""
        registers = np.hstack([self.registers[position] for position in members])
        gaps = np.column_stack([self.observed[position] < 0 for position in members])
        return np.ascontiguousarray(registers), gaps

    def estimate(self, group: Group) -> None:
        registers, gaps = self.stacked(group.members)
        group.first_pass.settle(registers, gaps)
        self.completed |= self.read_back(group.members, registers, slice(None))

    def read_back(
        self, members: Sequence[int], registers: Signals, rows: np.ndarray | slice
    ) -> dict[int, Signals]:
        """The completed signals that settled registers stand for."""
        completed, start = {}, 0
        for position in members:
            stop = start + self.registers[position].shape[1]
            observed = self.observed[position][rows]
            completed[position] = self.columns[position].completed(
                observed, registers[:, start:stop]
            )
            start = stop
        return completed

    def signals(
        self,
        sources: Sequence[int],
        rows: np.ndarray,
        completed: Mapping[int, Signals] | None = None,
    ) -> Signals:
        """Source i gives signals 2i and 2i + 1. `completed` overrides the second, for `rows`."""
        signals = np.empty((2 * len(sources), len(rows)), dtype=np.int32)
        for index, position in enumerate(sources):
            signals[2 * index + OBSERVED] = self.observed[position][rows]
            if completed and position in completed:
                signals[2 * index + COMPLETED] = completed[position]
            else:
                signals[2 * index + COMPLETED] = self.completed[position][rows]
        return signals.T
