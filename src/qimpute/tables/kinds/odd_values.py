"""Values that lie far from the rest of their column: slips of the pen, and codes for "unknown"."""

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.tables.kinds.scales import LINEAR, Scale, chosen_scale, log_scale

_RUNS = [float(digit * length) for digit in "789" for length in range(2, 13)]
_NINES = [run - less for run in _RUNS[-11:] for less in (1, 2, 3)]
_FRACTIONS = [float(f"{'9' * n}.{'9' * places}") for n in range(2, 8) for places in (1, 2, 3)]
_TYPE_LIMITS = [2.0**15 - 1, 2.0**15, 2.0**16 - 1, 2.0**31 - 1, 2.0**31]
_LARGE_CODES = np.array([*_RUNS, *_NINES, *_FRACTIONS, *_TYPE_LIMITS, 9.0])
# In single precision, so that a column of either precision matches.
_CODES = np.concatenate([_LARGE_CODES, -_LARGE_CODES, -np.arange(1.0, 9)]).astype(np.float32)
# Fewer observed cells do not show what is usual.
_MIN_CELLS = 12
# A column with fewer different values is a design or a rating, where large steps are ordinary.
_MANY_VALUES = 10
# How many ranges of the other values must lie between them and a wild one.
_WILD, _WILD_IF_SKEWED = 1.5, 3.0
NO_FENCES = (-np.inf, np.inf)


def fences_of(known: Floats, *, may_hold_codes: bool) -> tuple[float, float]:
    """Find the two limits at or beyond which a value is odd."""
    if len(known) < _MIN_CELLS or np.abs(known).max() > 1e300:
        return NO_FENCES
    distinct, counts = np.unique(known, return_counts=True)
    is_code = np.zeros(len(distinct), dtype=bool)
    if may_hold_codes:
        is_code = looks_like_code(distinct) & (counts > 1)
    plain = np.flatnonzero(~is_code)
    if len(plain) < 2:
        return NO_FENCES
    # Codes are set aside at first, or a -999 would make every other value look close.
    first, last = _without_wild(distinct[plain], counts[plain])
    first, last = plain[first], plain[last]
    usual = slice(first, last + 1)
    is_skewed = _scale_of(distinct[usual], counts[usual]) != LINEAR
    upward = distinct[first:], counts[first:], is_code[first:]
    above = _usual_beyond(*upward, last - first, is_skewed=is_skewed)
    mirrored = -distinct[last::-1], counts[last::-1], is_code[last::-1]
    below = _usual_beyond(*mirrored, last - first, is_skewed=is_skewed)
    first, last = first - below, last + above
    low = (distinct[first - 1] + distinct[first]) / 2 if first else -np.inf
    high = (distinct[last] + distinct[last + 1]) / 2 if last + 1 < len(distinct) else np.inf
    return float(low), float(high)


def looks_like_code(values: Floats) -> Bits:
    return np.isin(values.clip(-1e30, 1e30).astype(np.float32), _CODES)


def _scale_of(distinct: Floats, counts: Indices) -> Scale:
    return chosen_scale(np.repeat(distinct, counts)[:: counts.sum() // 5000 + 1])


def _without_wild(distinct: Floats, counts: Indices) -> tuple[int, int]:
    """The places of the lowest and the highest value that is not wild."""
    n_cells = int(counts.sum())
    n_few = max(n_cells // 50, min(n_cells // 12, 3))
    first = int(np.searchsorted(counts.cumsum(), n_few, "right"))
    last = int(np.searchsorted(counts[::-1].cumsum(), n_few, "right"))
    # One value that is far off and frequent may be a code of the table's own. Zero is seldom one.
    if len(distinct) > _MANY_VALUES:
        first = max(first, int(distinct[0] != 0 and 2 * counts[0] < n_cells))
        last = max(last, int(distinct[-1] != 0 and 2 * counts[-1] < n_cells))
    last = len(distinct) - 1 - last
    if first >= last:
        return 0, len(distinct) - 1
    upper = _last_before_jump(distinct[first:], counts[first:], last - first)
    lower = _last_before_jump(-distinct[last::-1], counts[last::-1], last - first)
    return last - lower, first + upper


def _last_before_jump(ascending: Floats, counts: Indices, start: int) -> int:
    """Going up from `start`, the place before the first jump that no tail would make."""
    # Short columns and those with few values have wider jumps by chance.
    caution = 1 + 15 / counts.sum() + 4 / (start + 1)
    jumps, ranges = np.diff(ascending[start:]), ascending[start:-1] - ascending[0]
    for place in (start + np.flatnonzero(jumps > caution * _WILD * ranges)).tolist():
        scale = _scale_of(ascending[: place + 1], counts[: place + 1])
        low, high, next_up = ascending[[0, place, place + 1]]
        # A short sample of a long tail need not look skewed yet.
        if scale == LINEAR and low >= 0 and high > 3 * ascending[place // 2]:
            scale = log_scale(ascending[: place + 1])
        if scale == LINEAR:
            return place
        # In a long tail the largest value is often some times the next.
        scaled = scale.apply(np.array([low, high, next_up]))
        is_far = scaled[2] - scaled[1] > caution * (scaled[1] - scaled[0]) / 2
        if is_far and next_up - high > caution * _WILD_IF_SKEWED * (high - low):
            return place
    return len(ascending) - 1


def _usual_beyond(
    ascending: Floats, counts: Indices, is_code: Bits, last: int, *, is_skewed: bool
) -> int:
    """How many of the values after `last` only look like codes, and belong with the others."""
    place = last
    while place + 1 < len(ascending) and is_code[place + 1]:
        low, high, code = ascending[[0, place, place + 1]]
        jump, spacing = code - high, np.diff(ascending[max(place - 5, 0) : place + 1]).mean()
        # A 9 after the ratings 1 to 5, but not after the doses 1 and 3.
        if abs(code) < 10 and high > 0:
            is_far = jump >= max(high - low, 4) and spacing == 1 and not is_skewed
        elif high <= 0 < code and place >= _MANY_VALUES:  # The only value of the other sign.
            is_far = jump > 5 * spacing and counts[place + 1] > 2
        else:
            is_far = False
        if is_far or (abs(code) > 10 and jump > (2 if is_skewed else 1) * (high - low)):
            break
        place += 1
    return place - last
