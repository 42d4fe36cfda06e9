"""Checks of the arguments that the imputer and multiple imputation share."""

import inspect
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from qimpute.checks import checked_count
from qimpute.circuit.gates import PAPER_ANSATZES
from qimpute.errors import QimputeError, QimputeWarning
from qimpute.fitting.budget import Budget
from qimpute.tables.plan import Decision

ANSATZES = ("adaptive", *PAPER_ANSATZES)
_MOST_NAMED = 5


def checked_budget(ansatz: Any, max_gates: Any, max_qubits: Any) -> Budget:
    if not isinstance(ansatz, str) or ansatz not in ANSATZES:
        raise QimputeError(f"ansatz must be one of {', '.join(ANSATZES)}, not {ansatz!r}.")
    return Budget(
        ansatz,
        None if max_gates is None else checked_count("max_gates", max_gates, 0),
        None if max_qubits is None else checked_count("max_qubits", max_qubits, 1),
    )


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


def warn_of_gaps_left(decisions: Iterable[Decision]) -> None:
    way_out = "To fill a column that has values all the same, name its kind in `kinds`."
    warn_of("Some gaps stay", decisions, way_out)


def warn_of(headline: str, decisions: Iterable[Decision], way_out: str) -> None:
    """One warning for all the columns concerned, if there are any."""
    lines = [str(decision) for decision in decisions]
    if lines:
        more = f"; and {len(lines) - _MOST_NAMED:,} more" if len(lines) > _MOST_NAMED else ""
        message = f"{headline}: column {'; '.join(lines[:_MOST_NAMED])}{more}. {way_out}"
        warnings.warn(message, QimputeWarning, stacklevel=_callers_level())


def _callers_level() -> int:
    """The stack level of the user's own line, past our frames and scikit-learn's wrappers."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(("qimpute.", "sklearn.")):
        frame, level = frame.f_back, level + 1
    return level
