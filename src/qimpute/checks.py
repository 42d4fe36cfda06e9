"""Checks of counts and seeds."""

from typing import Any

import numpy as np

from qimpute.errors import QimputeError


def checked_count(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < minimum:
        raise QimputeError(f"{name} must be a whole number, {minimum} or more, not {value!r}.")
    return int(value)


def random_generator(random_state: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise QimputeError(
            "random_state must be None, a whole number from 0 or a NumPy Generator, "
            f"not {random_state!r}."
        ) from None
