"""What a target's angle stands for, and how it is kept within (0, pi/2), where sin^2 rises.

A number's circuit is scaled down by a gain. A label's p(1) must stay the answer's chance, so its
angle is held at two ends. Positions run from 0 at a column's minimum to 1 at its maximum.
"""

import math
from enum import IntEnum
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from qimpute.arrays import Floats

MIDDLE = np.pi / 4
# The observed range takes the middle half of (0, pi/2).
LOW_ANGLE = np.pi / 8
ANGLE_SPAN = np.pi / 4
# A scaled angle stays this near the middle. At the very ends, arcsin loses half of p's digits.
_FURTHEST = 0.77
# No answer's chance falls below this share of its base rate, so that a draw can give any label.
_LEAST_CHANCE = 0.004
# Two orders of adding up an angle differ by less than this.
_ROUNDING = 1e-9

# No row's angle is below the first or above the second.
Reach: TypeAlias = tuple[float, float]


class Link(IntEnum):
    """How a fitted angle t gives an outcome: as a number, or as the chance of a yes/no.

    That chance is sin^2 of t held from 0 to pi/2, or has the log odds 4 (t - pi/4).
    """

    NUMBER, HELD, LOGISTIC = range(3)

    @property
    def is_binary(self) -> bool:
        return self != Link.NUMBER

    def bent(self, angles: Floats) -> Floats:
        """Returns the angles whose sin^2 is the chance."""
        if self == Link.LOGISTIC:
            return np.arctan(np.exp(2 * (angles - MIDDLE).clip(-50, 50)))
        return angles.clip(0, np.pi / 2)

    def angle_for(self, mean: float) -> float:
        if self == Link.LOGISTIC:
            return MIDDLE + math.log((mean + 1e-12) / (1 - min(mean, 1) + 1e-12)) / 4
        return math.asin(min(mean, 1) ** 0.5) if self == Link.HELD else float(mean)


def angle_of(positions: Floats) -> Floats:
    return LOW_ANGLE + ANGLE_SPAN * positions


def position_at(angles: Floats) -> Floats:
    return (angles - LOW_ANGLE) / ANGLE_SPAN


def position_read_from(probabilities: Floats, gain: float = 1.0) -> Floats:
    angles = np.arcsin(np.sqrt(probabilities))
    return position_at(angles + (gain - 1) * (angles - MIDDLE))


def gain_for(reach: Reach) -> float:
    """Returns by how much an angle must be scaled down about pi/4 never to turn back."""
    return max(1.0, (MIDDLE - reach[0]) / _FURTHEST, (reach[1] - MIDDLE) / _FURTHEST)


class Hold(NamedTuple):
    """Keeps a yes/no's angle from `low` to `high`, to within half a `step`.

    The excess beyond them is computed classically, in steps. It enters the circuit as one more
    register, whose rules subtract it.
    """

    low: float
    high: float
    # Fine enough to move no chance by more than 0.00005.
    step: float = 1 / 1024

    @classmethod
    def of(cls, answers: Floats, weights: Floats | None) -> Self:
        rate = np.average(answers, weights=weights if np.any(weights) else None).clip(0, 1)
        low, high = np.arcsin(np.sqrt(_LEAST_CHANCE * np.array([rate, 1 - rate]))).tolist()
        return cls(low, np.pi / 2 - high)

    def excess(self, angles: Floats) -> Floats:
        return np.rint((angles - angles.clip(self.low, self.high)) / self.step)

    def applied(self, angles: Floats) -> Floats:
        return angles - self.step * self.excess(angles)

    def register(self, reach: Reach) -> tuple[int, int]:
        """Returns the register's value for no excess, and the digits that the reach needs."""
        least, most = map(int, self.excess(np.add(reach, [-_ROUNDING, _ROUNDING])))
        return -least, (most - least).bit_length()


class LogisticHold(Hold):
    """Its excess also bends the angle, so that the log odds are linear between the ends."""

    def excess(self, angles: Floats) -> Floats:
        return np.rint((angles - Link.LOGISTIC.bent(angles).clip(self.low, self.high)) / self.step)
