"""A number as an angle. Positions run from 0 at a column's minimum to 1 at its maximum."""

import numpy as np

from qimpute.arrays import Floats

# The middle half of (0, pi/2): sin^2 turns back only half a range beyond either end.
LOW_ANGLE = np.pi / 8
ANGLE_SPAN = np.pi / 4


def angle_of(positions: Floats) -> Floats:
    return LOW_ANGLE + ANGLE_SPAN * positions


def position_read_from(probabilities: Floats) -> Floats:
    return (np.arcsin(np.sqrt(probabilities)) - LOW_ANGLE) / ANGLE_SPAN
