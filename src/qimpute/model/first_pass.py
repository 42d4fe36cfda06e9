"""First estimates for a row's gaps, from main-effect circuits that are run in turn.

Each feature (a number, or the share of one level of a label) is a register, and its circuit has
one rule per binary digit of the other registers. Running the circuits of a row's gaps until the
registers settle gives the best linear estimate from whatever that row has observed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Codes, Floats, IntMatrix
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.readout import ANGLE_SPAN, LOW_ANGLE
from qimpute.model.angle_sum import AngleSum
from qimpute.model.qubit import WiredCircuit
from qimpute.runtime.jit import helper, kernel
from qimpute.tables.cells import RowSelection

# These two are part of the model file's format and of exports.
MAX_SWEEPS = 20
# A row has settled once a sweep moves no register by more than this share of its range.
TOLERANCE = 1 / 512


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

    @property
    def tops(self) -> Floats:
        return 2.0**self.widths - 1

    def settle(self, registers: Codes, gaps: Bits) -> None:
        """Overwrite the registers of the gaps with their estimates."""
        size = len(self.owners)
        masks = np.empty((0, 0), np.int32) if self.unread is None else -1 << self.unread.T
        _settle(
            registers, np.ascontiguousarray(gaps), self.owners, self.starts, self.tops,
            self.offsets, np.ascontiguousarray(self.weights.T), np.ascontiguousarray(masks),
            np.empty(size, dtype=np.uint32), np.empty(size), np.empty(size),
        )  # fmt: skip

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
        return WiredCircuit.from_terms(base, read)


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
        columns = [encoded.columns[position] for position in self.members]
        starts = np.searchsorted(self.first_pass.owners, np.arange(len(columns) + 1)).tolist()
        # Columns of one register are read in one step, which matters in a wide table.
        shifts = [column.register_shift for column in columns]
        completed = (
            registers.T[starts[:-1]] >> np.array([s or 0 for s in shifts], np.int32)[:, None]
        )
        for index, position in enumerate(self.members):
            if shifts[index] is None:
                own = registers[:, starts[index] : starts[index + 1]]
                observed = encoded.observed(position)[rows]
                completed[index] = columns[index].completed_from(observed, own)
        return completed


@helper
def _move(
    sums: Floats, influence: Floats, masks: IntMatrix, k: int, before: float, after: float
) -> None:
    """Pass a change of register k on to the circuits that read it."""
    if len(masks):
        old, new = int(before), int(after)
        for other in range(len(sums)):
            sums[other] += influence[k, other] * ((new & masks[k, other]) - (old & masks[k, other]))
    else:
        change = after - before
        for other in range(len(sums)):
            sums[other] += influence[k, other] * change


@kernel
def _settle(
    registers: Codes,
    gaps: Bits,
    owners: IntMatrix,
    starts: Codes,
    tops: Floats,
    offsets: Floats,
    influence: Floats,
    masks: IntMatrix,
    unknown: NDArray[np.uint32],
    sums: Floats,
    current: Floats,
) -> None:
    size = len(owners)
    for row in range(len(registers)):
        n_unknown = 0
        for k in range(size):
            unknown[n_unknown] = k
            is_gap = gaps[row, owners[k]]
            n_unknown += is_gap
            current[k] = starts[k] if is_gap else registers[row, k]
            sums[k] = offsets[k]
        if n_unknown == 0:
            continue
        for k in range(size):
            value = current[k]
            if value:
                _move(sums, influence, masks, k, 0.0, value)
        for _ in range(MAX_SWEEPS):
            moving = False
            for position in range(n_unknown):
                k = unknown[position]
                top, value = tops[k], sums[k]
                if not -0.5 * top <= value <= 1.5 * top:
                    # The angle has left (0, pi/2), and sin^2 reflects it back.
                    value = 1.5 * top - abs((value + 0.5 * top) % (4 * top) - 2 * top)
                change = np.rint(min(max(value, 0.0), top)) - current[k]
                if change:
                    _move(sums, influence, masks, k, current[k], current[k] + change)
                    current[k] += change
                    moving |= abs(change) > TOLERANCE * top
            if not moving:
                break
        for position in range(n_unknown):
            registers[row, unknown[position]] = current[unknown[position]]
