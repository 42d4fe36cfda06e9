"""A circuit's sign matrix, held as one bit per entry.

Measured from pi/4, where p(1|n) = 1/2, the output angle is linear in the circuit's angles:

    output - pi/4 = S @ (angles - (pi/4, 0, 0, ...))

S[n, g] is -1 where an odd number of NOTs fire after rotation g, so the last column is all ones.
The vector on the right is called the weights here. As floats, S would take 1.8 GB for the
quadratic ansatz on 20 inputs.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Floats, Indices
from qimpute.circuit.closed_form import bits_of
from qimpute.circuit.gates import Gate

Words = NDArray[np.uint64]

EVEN_ODDS = np.pi / 4
_SIGNS_OF_BYTE = 1.0 - 2.0 * bits_of(np.arange(256), 8)


def circuit_angles(weights: Floats) -> Floats:
    return np.concatenate([[weights[0] + EVEN_ODDS], weights[1:]])


def _pack(column: Bits) -> Words:
    packed = np.packbits(column)
    return np.pad(packed, (0, -len(packed) % 8)).view(np.uint64)


class PackedInputs:
    """Some of the 2^N inputs, 64 to a word, so that a gate is tested on 64 at a time."""

    def __init__(self, indices: Indices, n_inputs: int) -> None:
        self.n_rows = len(indices)
        self._everywhere = _pack(np.ones(self.n_rows, dtype=bool))
        ones = [_pack(indices & (1 << position) != 0) for position in range(n_inputs)]
        self._holding = [(column ^ self._everywhere, column) for column in ones]

    def fires(self, gate: Gate) -> Words:
        holds = self._everywhere.copy()
        for index, value in gate:
            holds &= self._holding[index][value]
        return holds


class SignMatrix:
    """A matrix of +1 and -1. Products take eight columns at a time, through a 256-entry table."""

    def __init__(self, negative: Words, n_rows: int) -> None:
        """`negative[g]` marks the rows on which column g is -1."""
        self._negative = negative
        self.n_rows, self.n_columns = n_rows, len(negative)
        self._bytes = np.zeros((-(-self.n_columns // 8), n_rows), dtype=np.uint8)
        for position, column in enumerate(negative):
            unpacked = np.unpackbits(column.view(np.uint8), count=n_rows)
            self._bytes[position // 8] |= unpacked * np.uint8(1 << position % 8)

    @classmethod
    def of_gates(cls, gates: Sequence[Gate], inputs: PackedInputs) -> Self:
        negative = np.zeros((len(gates) + 1, len(inputs.fires(()))), dtype=np.uint64)
        for position in reversed(range(len(gates))):
            negative[position] = negative[position + 1] ^ inputs.fires(gates[position])
        return cls(negative, inputs.n_rows)

    def times(self, weights: Floats) -> Floats:
        """S @ weights."""
        padded = np.zeros(8 * len(self._bytes))
        padded[: self.n_columns] = weights
        tables = padded.reshape(-1, 8) @ _SIGNS_OF_BYTE.T
        product = np.zeros(self.n_rows)
        for table, codes in zip(tables, self._bytes, strict=True):
            product += table.take(codes, mode="wrap")  # "wrap" skips the bounds check
        return product

    def transposed_times(self, values: Floats) -> Floats:
        """S.T @ values."""
        sums = np.array([np.bincount(codes, values, minlength=256) for codes in self._bytes])
        return (sums @ _SIGNS_OF_BYTE).ravel()[: self.n_columns]

    def gram(self) -> Floats:
        """S.T @ S, by counting the rows on which two columns differ."""
        differ = np.zeros((self.n_columns, self.n_columns))
        for position, column in enumerate(self._negative):
            differ[position, :position] = count_rows(self._negative[:position] ^ column)
        return self.n_rows - 2.0 * (differ + differ.T)


def count_rows(marked: Words) -> NDArray[np.int64]:
    """The number of rows marked in each packed column."""
    return np.bitwise_count(marked).sum(axis=-1, dtype=np.int64)
