"""Labels in a form that can be saved, and that survives a change of dtype."""

import math
from contextlib import suppress
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np

from qimpute.tables.times import nanoseconds, time_family, time_text

Label: TypeAlias = str | bool | int | float

_TRUTHS = {"true": 1, "false": 0}


def label_key(value: Any) -> Label:
    """The form in which a label is compared and saved."""
    if type(value) in (str, bool, int):
        return value
    if family := time_family(value):
        return time_text(nanoseconds(value, family), family)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if isinstance(value, Decimal) and Decimal(str(float(value))) == value:
        value = float(value)
    if type(value) in (bool, int) or (type(value) is float and math.isfinite(value)):
        return value
    return str(value)


def loose_key(value: Any) -> Label:
    """A key that is equal for 1, 1.0, "1" and True."""
    key = label_key(value)
    if not isinstance(key, str):
        return key
    with suppress(ValueError):
        number = float(key)
        if math.isfinite(number):
            return int(key) if key.removeprefix("-").isdecimal() else number
    return _TRUTHS.get(key.lower(), key)


def natural_order(level: Label) -> tuple[bool, Any, str]:
    """A sort key: numbers by size, also when they are spelled as text, then texts."""
    key = loose_key(level)
    return isinstance(key, str), key, str(level)


class LabelIndex:
    """Finds a label among a column's levels, also when it comes in another type."""

    def __init__(self, levels: list[Label]) -> None:
        self._exact = {level: code for code, level in enumerate(levels)}
        self._loose: dict[tuple[bool, Label], int] = {}
        for code, level in enumerate(levels):
            self._loose.setdefault((isinstance(level, str), _rounded(loose_key(level))), code)

    def code(self, value: Any) -> int:
        """The label's position among the levels, or -1."""
        key = label_key(value)
        if key in self._exact:
            return self._exact[key]
        loose = _rounded(loose_key(key))
        # A text matches another text only exactly: "007" is not "7".
        as_text = -1 if isinstance(key, str) else self._loose.get((True, loose), -1)
        return self._loose.get((False, loose), as_text)


def _rounded(key: Label) -> Label:
    """Round a fraction to single precision, so that 0.1 is one label in either precision."""
    is_fraction = isinstance(key, float) and not key.is_integer() and abs(key) > 1e-30
    return float(np.float32(key)) if is_fraction else key
