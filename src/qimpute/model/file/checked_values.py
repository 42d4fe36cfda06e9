"""JSON values from a file that may be damaged. One that is not as expected raises ValueError."""

import array
import math
from collections.abc import Container, Iterable
from typing import Any

import numpy as np

from qimpute.arrays import Floats, IntMatrix

# Far beyond any fitted weight, and small enough that no sum of them overflows.
_MAX_WEIGHT = 1e100


def finite_or_null(numbers: Iterable[float]) -> list[float | None]:
    return [float(number) if math.isfinite(number) else None for number in numbers]


def must_hold(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"invalid {what}")


def whole_number(value: Any, low: float, high: float = math.inf) -> int:
    must_hold(type(value) is int and low <= value <= high, "whole number")
    return int(value)


def checked_integers(values: Any, width: int, low: int, high: int) -> IntMatrix:
    # Unlike NumPy, `array` takes nothing but a flat list of numbers.
    table = np.array(array.array("i", checked_list(values)), dtype=np.int32)
    must_hold(((low <= table) & (table <= high)).all(), "index")
    return table.reshape(-1, width)


def checked_floats(values: Any, size: int, largest: float = _MAX_WEIGHT) -> Floats:
    numbers = np.array(array.array("d", checked_list(values)))
    must_hold(len(numbers) == size and (np.abs(numbers) <= largest).all(), "list of numbers")
    return numbers


def checked_list(values: Any) -> list[Any]:
    must_hold(isinstance(values, list), "list")
    return values


def checked_positions(values: Any, among: Container[int]) -> list[int]:
    found = [whole_number(value, 0) for value in checked_list(values)]
    must_hold(len(set(found)) == len(found) and all(at in among for at in found), "columns")
    return found
