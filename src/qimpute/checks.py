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


def checked_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise QimputeError(
            f"n_jobs must be a number of threads, or None or -1 for all cores, not {n_jobs!r}."
        )
    return None if n_jobs is None else int(n_jobs)


def seed_from(random_state: Any) -> int:
    """None gives a fresh seed from the system; NumPy's global state is never used."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    return checked_count("random_state", random_state, 0)
