"""Checks of the arguments that the imputer and multiple imputation share."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from qimpute.circuit.gates import PAPER_ANSATZES
from qimpute.errors import QimputeError, QimputeWarning
from qimpute.fitting.selection import Budget
from qimpute.imputation.plan import Decision

ANSATZES = ("adaptive", *PAPER_ANSATZES)
_MOST_NAMED = 5


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise QimputeError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def checked_budget(ansatz: Any, max_gates: Any, max_qubits: Any) -> Budget:
    if not isinstance(ansatz, str) or ansatz not in ANSATZES:
        raise QimputeError(f"ansatz must be one of {', '.join(ANSATZES)}, not {ansatz!r}.")
    return Budget(
        ansatz,
        None if max_gates is None else whole_number("max_gates", max_gates, 0),
        None if max_qubits is None else whole_number("max_qubits", max_qubits, 1),
    )


def checked_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise QimputeError(
            f"n_jobs must be a number of threads, or None or -1 for all cores, not {n_jobs!r}."
        )
    return n_jobs and int(n_jobs)


def seed_from(random_state: Any) -> int:
    """None gives a fresh seed from the system; NumPy's global state is never used."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    return whole_number("random_state", random_state, 0)


def warn_of_gaps_left(decisions: Iterable[Decision]) -> None:
    lines = [str(decision) for decision in decisions]
    if lines:
        more = f"; and {len(lines) - _MOST_NAMED:,} more" if len(lines) > _MOST_NAMED else ""
        warnings.warn(
            f"Some gaps stay: column {'; '.join(lines[:_MOST_NAMED])}{more}. "
            "To fill a column that has values all the same, name its kind in `kinds`.",
            QimputeWarning,
            stacklevel=3,
        )
