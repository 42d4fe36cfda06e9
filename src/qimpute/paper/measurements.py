"""Training a circuit from its measured outcomes alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qimpute.arrays import Floats
from qimpute.checks import checked_count, random_generator
from qimpute.circuit.gates import PAPER_ANSATZES, ansatz_gates
from qimpute.distribution.targets import checked_probabilities, count_inputs, input_indices
from qimpute.errors import QimputeError
from qimpute.paper.bayesian import BayesianSearch
from qimpute.quantum.backend import Backend
from qimpute.quantum.circuit import Circuit

# Shot noise then adds about 0.03 to the distance of a perfect circuit.
SHOTS_PER_INPUT = 128
# A step holds all its outcomes in memory, at about 300 bytes each at most.
_MAX_SHOTS_PER_STEP = 2**23


class Best(NamedTuple):
    """The circuit with the lowest measured Hellinger distance so far, and that distance."""

    circuit: Circuit
    measured: float


def train_from_measurements(
    p1: ArrayLike,
    ansatz: str = "linear",
    *,
    backend: Backend | None = None,
    steps: int = 100,
    shots: int = SHOTS_PER_INPUT,
    random_state: int | np.random.Generator | None = 0,
) -> Iterator[Best]:
    """Train by Bayesian optimisation, and yield the best circuit so far after each step.

    A step runs only when its result is asked for, so you can stop early, and a failed job loses
    no earlier step.

    Args:
        p1: p(1|n) for each of the 2^N inputs.
        ansatz: "linear", "quadratic" or "exponential".
        backend: Measures the circuits. By default outcomes are drawn from the closed form.
        steps: How many sets of angles to try.
        shots: A step measures `shots * 2^N` outcomes, on uniformly random inputs.
        random_state: Seeds the search and the inputs. A backend has its own seed.
    """
    target = checked_probabilities(p1)
    if np.isnan(target).any():
        raise QimputeError(
            "Training from measurements needs p(1|n) for every input, but some are NaN. "
            "For unseen inputs, use fit_distribution."
        )
    if not isinstance(ansatz, str) or ansatz not in PAPER_ANSATZES:
        raise QimputeError(f"ansatz must be one of {', '.join(PAPER_ANSATZES)}, not {ansatz!r}.")
    if backend is not None and not isinstance(backend, Backend):
        raise QimputeError(f"backend must be qimpute.Backend(sampler), not {backend!r}.")
    n_inputs, steps = count_inputs(target), checked_count("steps", steps)
    check_shots(shots, n_inputs)
    gates, rng = ansatz_gates(ansatz, n_inputs), random_generator(random_state)
    search = BayesianSearch(len(gates) + 1, rng)

    # A generator of its own, so that bad arguments fail at the call and not at the first step.
    def run() -> Iterator[Best]:
        best = None
        for _ in range(steps):
            angles = search.propose()
            circuit = Circuit(n_inputs, gates, angles)
            measured = measured_distance(circuit, target, rng, shots=shots, backend=backend)
            search.record(angles, measured)
            if best is None or measured < best.measured:
                best = Best(circuit, measured)
            yield best

    return run()


def check_shots(shots: int, n_inputs: int) -> None:
    if checked_count("shots", shots) * 2**n_inputs > _MAX_SHOTS_PER_STEP:
        raise QimputeError(
            f"{shots:,} shots for each of 2^{n_inputs} inputs exceed the limit of "
            f"{_MAX_SHOTS_PER_STEP:,} in one step. Use fewer shots or fewer inputs."
        )


def measured_distance(
    circuit: Circuit,
    target: Floats,
    rng: np.random.Generator,
    *,
    shots: int = SHOTS_PER_INPUT,
    backend: Backend | None = None,
) -> float:
    """The Hellinger distance from the target to the frequencies of the circuit's outcomes."""
    n_outcomes = shots * len(target)
    if backend is None:
        outcomes = circuit.sample(n_outcomes, rng)
    else:
        # Inputs are only ever controls, so drawing them first equals measuring them after
        # the paper's Hadamards.
        inputs = rng.integers(2, size=(n_outcomes, circuit.n_inputs), dtype=bool)
        outcomes = np.column_stack([inputs, backend.draws(circuit, inputs)])
    counts = np.bincount(2 * input_indices(outcomes) + outcomes[:, -1], minlength=2 * len(target))
    joint = np.column_stack([1 - target, target]).ravel() / len(target)
    return float(np.sqrt(max(0.0, 1 - np.sqrt(joint * counts / n_outcomes).sum())))
