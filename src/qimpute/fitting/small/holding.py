"""Holding a small yes/no circuit at its ends, when each digit of the excess costs an input."""

from dataclasses import replace

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.readout import MIDDLE, Hold
from qimpute.bits.signals import Signals
from qimpute.model.qubit import WiredCircuit
from qimpute.ties import first_best

# Half of this step past an end, an answer's chance is still only about 1%.
COARSEST_STEP = 1 / 8
# Shares of the steepest angle that fits. A flatter one leaves more room to keep the mean chance.
_SHARES = np.linspace(1, 0.1, 10)[:, None]


def held_within(
    free: WiredCircuit, hold: Hold, digits: int, signals: Signals, chances: Floats
) -> WiredCircuit:
    """Returns the circuit with at most so many digits of excess, flattened if they are too few."""
    low, high = reach = free.reach()
    while hold.step < COARSEST_STEP and hold.register(reach)[1] > digits:
        hold = hold._replace(step=2 * hold.step)
    spare = (2**digits - 1) * hold.step
    if max(hold.low - low, 0) + max(high - hold.high, 0) > spare:
        slopes = _SHARES * min((hold.high - hold.low + spare) / max(high - low, 1e-9), 1)
        shifts = (1 - slopes) * np.arcsin(np.sqrt(chances.mean()))
        shifts = shifts.clip(hold.low - spare - slopes * low, hold.high + spare - slopes * high)
        best = closest(hold.applied(shifts + slopes * free.angles(signals)), chances)
        slope, shift = slopes[best, 0], shifts[best, 0]
        free = replace(free.scaled(1 / slope), gain=1.0).turned(shift - (1 - slope) * MIDDLE)
    return WiredCircuit.holding(free, hold)


def closest(angles: Floats, chances: Floats) -> int:
    """Returns the line of angles that gives the chances with the least squared error."""
    return first_best(-((np.sin(angles) ** 2 - chances) ** 2).sum(axis=1))
