"""A gate list's whole matrix, from the closed form."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from qimpute.arrays import Floats
from qimpute.circuit.closed_form import bits_of, output_angles, parities
from qimpute.circuit.gates import Gate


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
