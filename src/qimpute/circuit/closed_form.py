"""The target's angle for any gate list, without simulating a state.

Moving a rotation back through a NOT flips its sign. So each rotation counts with the parity of
the gates that fired before it, and an odd total swaps the target's two amplitudes.
"""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Floats
from qimpute.circuit.gates import Gate


def bits_of(indices: NDArray[np.integer], n_inputs: int) -> Bits:
    """One row per index; input i is bit i, least significant first."""
    bits = np.empty((len(indices), n_inputs), dtype=bool, order="F")
    for position in range(n_inputs):
        bits[:, position] = (indices >> position) & 1
    return bits


def fires(gate: Gate, bits: Bits) -> Bits:
    """The rows on which all of a gate's controls hold."""
    holds = np.ones(len(bits), dtype=bool)
    for index, value in gate:
        holds &= bits[:, index] if value else ~bits[:, index]
    return holds


def parities(gates: Sequence[Gate], bits: Bits) -> Iterator[Bits]:
    """For each rotation in turn, the rows on which an odd number of NOTs came before it."""
    bits = np.asfortranarray(bits)
    odd = np.zeros(len(bits), dtype=bool)
    yield odd
    for gate in gates:
        odd = odd ^ fires(gate, bits)
        yield odd


def sign_matrix(gates: Sequence[Gate], bits: Bits) -> tuple[Floats, Bits]:
    """The matrix S with theta = S @ angles, and the rows whose target ends up flipped."""
    odd = np.column_stack(list(parities(gates, bits)))
    return 1.0 - 2.0 * odd, odd[:, -1]


def output_angles(gates: Sequence[Gate], angles: Floats, bits: Bits) -> Floats:
    """The angle t per row for which the target ends as cos t |0> + sin t |1>."""
    theta = np.zeros(len(bits))
    for angle, odd in zip(angles, parities(gates, bits), strict=True):
        if angle:
            theta += np.where(odd, -angle, angle)
    return np.where(odd, np.pi / 2 - theta, theta)


def block_diagonal(gates: Sequence[Gate], angles: Floats, n_inputs: int) -> Floats:
    """Block n acts on the target for input n: a rotation, or a reflection after odd NOTs."""
    indices = np.arange(2**n_inputs)
    bits = bits_of(indices, n_inputs)
    theta = output_angles(gates, angles, bits)
    (flipped,) = deque(parities(gates, bits), maxlen=1)
    determinant = np.where(flipped, -1.0, 1.0)

    matrix = np.zeros((len(indices), 2, len(indices), 2))
    matrix[indices, 0, indices, 0] = np.cos(theta)
    matrix[indices, 1, indices, 0] = np.sin(theta)
    matrix[indices, 0, indices, 1] = -determinant * np.sin(theta)
    matrix[indices, 1, indices, 1] = determinant * np.cos(theta)
    return matrix.reshape(2 * len(indices), -1)
