"""The map on which a number's registers and angles are evenly spaced."""

from typing import Any, NamedTuple

import numpy as np

from qimpute.arrays import Floats

SCALE_NAMES = ("linear", "log")
# A column is skewed beyond this; an exponential distribution has a skewness of 2.
_SKEWED = 1.5
# Its tails are heavy, on one side or both, beyond this kurtosis; a normal distribution has 3.
_HEAVY_TAILED = 20.0
# Where the larger sizes are this many times the smaller, the small ones need their own resolution.
_WIDE_SPAN = 1000.0
_MIN_VALUES = 8


class Scale(NamedTuple):
    """asinh((x - centre) / unit): a line within a unit of the centre, and a logarithm beyond.

    A unit of zero stands for the linear scale.
    """

    centre: float = 0.0
    unit: float = 0.0

    @property
    def name(self) -> str:
        return "log" if self.unit else "linear"

    def apply(self, values: Any) -> Any:
        return np.arcsinh((values - self.centre) / self.unit) if self.unit else values

    def undo(self, scaled: Any) -> Any:
        return self.centre + self.unit * np.sinh(scaled) if self.unit else scaled


LINEAR = Scale()


def chosen_scale(ascending: Floats) -> Scale:
    """Linear, unless a few large values would leave the others no resolution."""
    if len(ascending) < _MIN_VALUES or ascending[0] == ascending[-1]:
        return LINEAR
    size = max(-ascending[0], ascending[-1])
    centred = ascending / size
    centred -= centred.mean()
    centred /= centred.std() or 1.0
    squares = centred * centred
    is_skewed = abs(squares @ centred) / len(centred) > _SKEWED
    is_heavy = squares @ squares / len(centred) > _HEAVY_TAILED
    if not (is_skewed or is_heavy):
        return LINEAR
    low, middle, high = _at_shares(ascending, 0.25, 0.5, 0.75)
    # A long tail that points towards zero, or starts far from it, is no matter of magnitudes.
    if size < 2.5 * abs(middle):
        return _safe(Scale(middle, 2 * (high - low)), ascending) if is_heavy else LINEAR
    sizes = np.sort(np.abs(ascending[ascending != 0]))
    smaller, typical, larger = _at_shares(sizes, 0.05, 0.5, 0.98)
    # A line up to the typical size predicts better than a full logarithm, within a few decades.
    is_wide = larger / _WIDE_SPAN > smaller
    return log_scale(ascending) if is_wide else _safe(Scale(0.0, typical), ascending)


def log_scale(ascending: Floats) -> Scale:
    """A scale that is logarithmic over nearly all the sizes that occur."""
    sizes = np.sort(np.abs(ascending[ascending != 0]))
    return _safe(Scale(0.0, *_at_shares(sizes, 0.02)), ascending) if len(sizes) else LINEAR


def _at_shares(ascending: Floats, *shares: float) -> list[float]:
    return [float(ascending[int(share * (len(ascending) - 1))]) for share in shares]


def _safe(scale: Scale, ascending: Floats) -> Scale:
    """The scale with a unit large enough that no quotient overflows."""
    size = float(max(-ascending[0], ascending[-1]))
    is_usable = scale.unit and size < 1e300
    return scale._replace(unit=max(scale.unit, size * 1e-100)) if is_usable else LINEAR
