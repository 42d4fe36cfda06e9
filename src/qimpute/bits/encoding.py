"""From a row's values to the signals that its circuits read."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np

from qimpute.arrays import Bits, Codes, Floats, Indices, IntMatrix
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Signals, signal_number
from qimpute.runtime.lookups import picked_cells
from qimpute.tables.kinds.column import Column


def feature_layout(columns: Iterable[Column]) -> tuple[IntMatrix, IntMatrix]:
    """Per feature: which of the columns it belongs to, and its register's width."""
    features = [(owner, width) for owner, column in enumerate(columns) for width in column.widths]
    owners, widths = np.array(features, dtype=np.int32).reshape(-1, 2).T
    return owners.copy(), widths.copy()


class EncodedRows:
    """The signals of some rows.

    They are kept in one matrix with a line per signal, so that a circuit's are gathered in one
    step: many small NumPy calls would keep threads waiting for the interpreter's lock.
    """

    def __init__(self, columns: Mapping[int, Column], values: Mapping[int, Floats]) -> None:
        self.columns = columns
        self.registers = {at: columns[at].registers(known) for at, known in values.items()}
        self._observed_line = {at: signal_number(k, completed=False) for k, at in enumerate(values)}
        self._completed_line = {at: signal_number(k, completed=True) for k, at in enumerate(values)}
        n_rows = max(map(len, values.values()), default=0)
        self._lines = np.empty((SIGNALS_PER_SOURCE * len(values), n_rows), dtype=np.int32)
        for at, known in values.items():
            self.observed(at)[:] = observed = columns[at].observed_signal(known)
            is_register = columns[at].register_shift == 0
            self.completed(at)[:] = self.registers[at][:, 0] if is_register else observed

    def observed(self, at: int) -> Codes:
        return self._lines[self._observed_line[at]]

    def completed(self, at: int) -> Codes:
        return self._lines[self._completed_line[at]]

    def copy(self) -> Self:
        """Returns a copy whose signals a chain may overwrite."""
        rows = copy.copy(self)
        rows._lines = self._lines.copy()
        return rows

    def overwrite(self, at: int, rows: Indices, values: Floats) -> None:
        self.observed(at)[rows] = self.columns[at].observed_signal(values)
        self.completed(at)[rows] = self.columns[at].completed_signal(values)

    def set_completed(self, members: Sequence[int], lines: Codes) -> None:
        self._lines[[self._completed_line[at] for at in members]] = lines

    def stacked(self, members: Sequence[int]) -> tuple[Codes, Bits]:
        """Returns the registers and gaps of these columns, as the first pass takes them."""
        registers = np.hstack([self.registers[at] for at in members])
        gaps = self._lines[[self._observed_line[at] for at in members]].T < 0
        return np.ascontiguousarray(registers), np.ascontiguousarray(gaps)

    def signals(self, sources: Sequence[int], rows: Indices) -> Signals:
        """What a circuit that reads these columns sees of these rows."""
        if not sources:
            return np.empty((len(rows), 0), dtype=np.int32)
        lines = [of[at] for at in sources for of in (self._observed_line, self._completed_line)]
        return picked_cells(self._lines, rows, np.array(lines)).T
