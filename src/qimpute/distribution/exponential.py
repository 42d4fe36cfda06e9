"""The exponential ansatz's angles, by forward substitution.

Let T[g] be the sum of the angles from rotation g on. An input's angle is T[0] - 2 T[g1] + 2 T[g2]
- ..., over the gates g1 < g2 < ... that fire on it. The last of those is the gate controlled by
exactly the input's ones. So the system is triangular: each gate settles one input and disturbs
none that is settled. This takes 3^N steps and no matrix.
"""

from collections.abc import Sequence

import numpy as np

from qimpute.arrays import Floats
from qimpute.circuit.gates import Gate
from qimpute.distribution.targets import count_inputs


def exponential_angles(gates: Sequence[Gate], target: Floats) -> Floats:
    """The angles that give each of the 2^N inputs its target angle."""
    n_inputs = count_inputs(target)
    # One axis per input, in order, so that the inputs on which a gate fires are a slice.
    wanted = target.reshape((2,) * n_inputs).T
    theta = np.full(wanted.shape, target[0])
    sign = np.ones(wanted.shape)
    tails = [target[0]]
    for gate in gates:
        controls = dict(gate)
        own = tuple(controls.get(index, 0) for index in range(n_inputs))
        firing = tuple(controls.get(index, slice(None)) for index in range(n_inputs))
        # An odd number of gates, 2^k - 1, fire on `own` in all, so its output is pi/2 - theta.
        tail = (theta[own] - (np.pi / 2 - wanted[own])) / (2 * sign[own])
        # Whole turns change nothing, and left in they would grow until rounding shows.
        tail -= np.pi * round(tail / np.pi)
        theta[firing] -= 2 * tail * sign[firing]
        sign[firing] *= -1
        tails.append(tail)
    return -np.diff(tails, append=0.0)
