"""First estimates for a row's gaps, from main-effect circuits that are run in turn.

Each feature (a number, or the share of one level of a label) is a register, and its circuit has
one rule per binary digit of the other registers. Running the circuits of a row's gaps until the
registers settle gives the best linear estimate from whatever that row has observed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qimpute.arrays import Bits, Codes, Floats, IntMatrix
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.readout import ANGLE_SPAN, LOW_ANGLE, gain_for
from qimpute.model.angle_sum import AngleSum
from qimpute.model.qubit import WiredCircuit
from qimpute.runtime.kernels import kernel
from qimpute.tables.cells import RowSelection

# These two are part of the model file's format and of exports.
MAX_SWEEPS = 20
# A row has settled once a sweep moves no register by more than this share of its range.
TOLERANCE = 1 / 512

_settle_registers = kernel("settle_registers")


@dataclass(frozen=True)
class FirstPass:
    """Register k becomes `offsets[k] + weights[k] @ registers`, rounded and kept in its range."""

    # Per feature: the cell it belongs to, as a column of the gap matrix, and its digits.
    owners: IntMatrix
    widths: IntMatrix
    starts: Codes
    offsets: Floats
    weights: Floats
    # Within a budget: how many low digits of each register the circuit of each leaves unread.
    unread: IntMatrix | None = None
    # Up to format 3 the circuits had no gain, so an angle past 0 or pi/2 reads as its reflection.
    folds: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"folds": True} | state)  # Pickles of those releases lack the flag.

    @cached_property
    def tops(self) -> Floats:
        return 2.0**self.widths - 1

    def settle(self, registers: Codes, gaps: Bits) -> None:
        """Overwrite the registers of the gaps with their estimates."""
        _settle_registers(
            registers=registers,
            n_rows=len(registers),
            size=len(self.owners),
            is_gap=gaps,
            n_cells=gaps.shape[1],
            owners=self.owners,
            starts=self.starts,
            tops=self.tops,
            offsets=self.offsets,
            weights=self.weights,
            masks=None if self.unread is None else -1 << self.unread,
            folds=self.folds,
            max_sweeps=MAX_SWEEPS,
            tolerance=TOLERANCE,
        )

    def wired(self, feature: int) -> WiredCircuit:
        per_step = ANGLE_SPAN / self.tops[feature]
        used = np.flatnonzero(self.weights[feature])
        base, terms = AngleSum(
            LOW_ANGLE + per_step * self.offsets[feature],
            np.column_stack([used, self.widths[used]]).astype(np.int32),
            per_step * self.weights[feature, used],
        ).terms()
        unread = np.zeros_like(self.widths) if self.unread is None else self.unread[feature]
        read = {
            clause: angle
            for clause, angle in terms.items()
            if all(bit.digit >= unread[bit.signal] for bit, _ in clause)
        }
        wired = WiredCircuit.from_terms(base, read)
        return wired if self.folds else wired.scaled(gain_for(wired.reach()))


@dataclass(frozen=True)
class EstimatedTogether:
    """Columns whose gaps are estimated from one another."""

    members: list[int]
    first_pass: FirstPass

    def estimate(self, encoded: EncodedRows) -> None:
        registers, gaps = encoded.stacked(self.members)
        self.first_pass.settle(registers, gaps)
        encoded.set_completed(self.members, self.read_back(encoded, registers, slice(None)))

    def read_back(self, encoded: EncodedRows, registers: Codes, rows: RowSelection) -> Codes:
        """Per member, the completed signal that its settled registers stand for."""
        columns = [encoded.columns[at] for at in self.members]
        starts = np.searchsorted(self.first_pass.owners, np.arange(len(columns) + 1)).tolist()
        # Columns of one register are read in one step, which matters in a wide table.
        shifts = [column.register_shift for column in columns]
        known_shifts = np.array([shift or 0 for shift in shifts], np.int32)
        completed = registers.T[starts[:-1]] >> known_shifts[:, None]
        for index, at in enumerate(self.members):
            if shifts[index] is None:
                own = registers[:, starts[index] : starts[index + 1]]
                observed = encoded.observed(at)[rows]
                completed[index] = columns[index].completed_from(observed, own)
        return completed
