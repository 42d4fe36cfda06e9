"""`fit_distribution` and its result."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qimpute.arrays import Bits, Floats
from qimpute.checks import checked_count, random_generator
from qimpute.circuit.gates import (
    ANSATZES,
    PAPER_ANSATZES,
    Gate,
    GateLike,
    ansatz_gates,
    ansatz_size,
    normal_gate,
)
from qimpute.circuit.rules import GATES_PER_RULE, gates_from_rules, rules_from_gates
from qimpute.distribution.adaptive import adaptive_gates
from qimpute.distribution.hellinger import angles_of, hellinger, lbfgs_weights, slsqp_weights
from qimpute.distribution.signs import PackedInputs, SignMatrix, circuit_angles
from qimpute.distribution.targets import (
    Samples,
    checked_probabilities,
    count_inputs,
    target_distribution,
)
from qimpute.errors import QimputeError, QimputeWarning
from qimpute.quantum.circuit import Circuit

OPTIMIZERS = ("lbfgs", "slsqp")

MAX_EXPONENTIAL_INPUTS = 14  # Evaluating the circuit on every input takes 4^N steps.
MAX_SEARCHED_GATES = 2048  # The search factorises a gates x gates matrix.
MAX_SIGNS = 2**30  # Held twice, at one bit each: 268 MB.
MIN_DEFAULT_ADAPTIVE_GATES = 64
_BOUND_TOLERANCE = 1e-5


class Distances(NamedTuple):
    """Hellinger distances, each with its inputs equally likely; NaN where there are none."""

    seen: float
    unseen: float
    all: float


@dataclass(frozen=True, eq=False)
class DistributionFit:
    """A fitted circuit.

    Attributes:
        circuit: The circuit, with its fitted angles.
        hellinger: The Hellinger distance from the target, on the seen inputs.
        bound: The paper's bound on that distance, sqrt(1 - M / 2^N) for M fitted angles.
        seen: For each of the 2^N inputs, whether it was fitted.
    """

    circuit: Circuit
    hellinger: float
    bound: float
    seen: Bits = field(repr=False)

    def distances(self, truth: ArrayLike) -> Distances:
        """The distance from `truth[n] = p(1|n)` on the seen, the unseen and all inputs.

        Inputs where `truth` is NaN are left out.
        """
        p1 = checked_probabilities(truth)
        if len(p1) != len(self.seen):
            raise QimputeError(
                f"The circuit has {len(self.seen):,} inputs n, but truth has {len(p1):,} "
                "probabilities. Give one for each input."
            )
        fitted, known = self.circuit.probabilities(), ~np.isnan(p1)
        parts = (known & self.seen, known & ~self.seen, known)
        return Distances(*(hellinger(p1[part], fitted[part]) for part in parts))


def fit_distribution(
    p1: ArrayLike | None = None,
    ansatz: str | Iterable[GateLike] = "quadratic",
    *,
    samples: Samples | None = None,
    optimizer: str = "lbfgs",
    max_gates: int | None = None,
    random_state: int | np.random.Generator | None = 0,
) -> DistributionFit:
    """Fit a circuit to a conditional distribution by the Hellinger distance, in closed form.

    Args:
        p1: `p1[n] = p(1|n)` for the 2^N inputs; input i is bit i of n. NaN marks an unseen input,
            which is left out of the objective.
        ansatz: "linear", "quadratic", "exponential", "adaptive", or a gate list as `Circuit` takes.
        samples: Instead of `p1`: bit strings, rows of bits, or a mapping from strings to counts.
            Position i is input i and the last is the target. Each input that occurs counts equally.
        optimizer: "lbfgs", or the paper's "slsqp": one random start and numerical gradients.
        max_gates: The adaptive ansatz's budget of controlled NOTs. By default the quadratic
            ansatz's number, and at least 64.
        random_state: Seeds the optimiser's random starts.

    Warns:
        QimputeWarning: If the distance exceeds the paper's bound.
    """
    p1 = target_distribution(p1, samples)
    rng = random_generator(random_state)
    if optimizer not in OPTIMIZERS:
        raise QimputeError(f"optimizer must be one of {OPTIMIZERS}, not {optimizer!r}.")
    name = ansatz if isinstance(ansatz, str) else None
    if max_gates is not None and name != "adaptive":
        raise QimputeError('max_gates applies only to ansatz="adaptive". Leave it out.')

    if name == "adaptive":
        circuit = _adaptive_circuit(p1, max_gates, optimizer, rng)
    elif name == "exponential" and optimizer == "lbfgs":
        circuit = _exact_circuit(p1)
    else:
        circuit = _searched_circuit(p1, _fixed_gates(ansatz, count_inputs(p1)), optimizer, rng)

    seen = ~np.isnan(p1)
    n_angles = 1 + circuit.n_gates // (GATES_PER_RULE if name == "adaptive" else 1)
    bound = float(np.sqrt(max(0.0, 1 - n_angles / len(p1))))
    distance = hellinger(p1[seen], circuit.probabilities()[seen])
    if distance > bound + _BOUND_TOLERANCE:
        warnings.warn(
            f"The Hellinger distance {distance:.4g} exceeds the paper's bound {bound:.4g} for "
            f"{n_angles} angles. Either the optimiser stopped short (try another optimizer or "
            "random_state) or some gates are redundant, so fewer angles are independent.",
            QimputeWarning,
            stacklevel=2,
        )
    return DistributionFit(circuit, distance, bound, seen)


def _fixed_gates(ansatz: str | Iterable[GateLike], n_inputs: int) -> Sequence[Gate]:
    if isinstance(ansatz, str) and ansatz in PAPER_ANSATZES:
        _check_search_size(ansatz_size(ansatz, n_inputs), n_inputs)
        return ansatz_gates(ansatz, n_inputs)
    if isinstance(ansatz, str) or not isinstance(ansatz, Iterable):
        raise QimputeError(
            f"ansatz must be one of {ANSATZES} or a list of gates like [[0], [1], [0, 1]], "
            f"not {ansatz!r}."
        )
    gates = [normal_gate(gate, n_inputs) for gate in ansatz]
    _check_search_size(len(gates), n_inputs)
    return gates


def _most_gates(n_inputs: int) -> int:
    return min(MAX_SEARCHED_GATES, MAX_SIGNS >> n_inputs)


def _check_search_size(n_gates: int, n_inputs: int) -> None:
    if n_gates > _most_gates(n_inputs):
        raise QimputeError(
            f"{n_gates:,} gates exceed the limit of {_most_gates(n_inputs):,} that can be fitted "
            f"on {n_inputs} inputs. Use fewer inputs or fewer gates."
        )


def _searched_circuit(
    p1: Floats, gates: Sequence[Gate], optimizer: str, rng: np.random.Generator
) -> Circuit:
    n_inputs, seen = count_inputs(p1), np.flatnonzero(~np.isnan(p1))
    signs = SignMatrix.of_gates(gates, PackedInputs(seen, n_inputs))
    target = angles_of(p1[seen])
    if optimizer == "slsqp":
        weights = slsqp_weights(signs, target, rng)
    else:
        # A random start that wins does so by wrapping round sin^2, which misleads on unseen inputs.
        weights = lbfgs_weights(signs, target, rng, restart=len(seen) == len(p1))
    return Circuit(n_inputs, gates, circuit_angles(weights))


def _exact_circuit(p1: Floats) -> Circuit:
    n_inputs = count_inputs(p1)
    if n_inputs > MAX_EXPONENTIAL_INPUTS:
        raise QimputeError(
            f"The exponential ansatz on {n_inputs} inputs has {len(p1) - 1:,} gates; its limit is "
            f'N = {MAX_EXPONENTIAL_INPUTS}. Use ansatz="adaptive" or "quadratic".'
        )
    gates = ansatz_gates("exponential", n_inputs)
    target = angles_of(np.where(np.isnan(p1), np.nanmean(p1), p1))
    return Circuit(n_inputs, gates, exponential_angles(gates, target))


def _adaptive_circuit(
    p1: Floats, max_gates: int | None, optimizer: str, rng: np.random.Generator
) -> Circuit:
    n_inputs, seen = count_inputs(p1), np.flatnonzero(~np.isnan(p1))
    if max_gates is None:
        default = max(ansatz_size("quadratic", n_inputs), MIN_DEFAULT_ADAPTIVE_GATES)
        max_gates = min(default, _most_gates(n_inputs))
    max_gates = checked_count("max_gates", max_gates, minimum=0)
    # One rule per seen input is always enough, so a larger budget costs nothing.
    _check_search_size(min(max_gates, GATES_PER_RULE * (len(seen) - 1)), n_inputs)
    gates = adaptive_gates(angles_of(p1[seen]), seen, n_inputs, max_gates)
    circuit = _searched_circuit(p1, gates, optimizer, rng)
    # The rotations between the pairs all act alike, so they are gathered into the first.
    base_and_rules = rules_from_gates(circuit.gates, circuit.angles.tolist())
    assert base_and_rules is not None
    return Circuit(n_inputs, *gates_from_rules(*base_and_rules))


def exponential_angles(gates: Sequence[Gate], target: Floats) -> Floats:
    """Returns the exponential ansatz's angles that give each of the 2^N inputs its target angle.

    Let T[g] be the sum of the angles from rotation g on. An input's angle is T[0] - 2 T[g1] +
    2 T[g2] - ..., over the gates g1 < g2 < ... that fire on it. The last of those is the gate
    controlled by exactly the input's ones. So the system is triangular: each gate settles one input
    and disturbs none that is settled. Forward substitution takes 3^N steps and no matrix.
    """
    n_inputs = count_inputs(target)
    # One axis per input, in order, so that the inputs on which a gate fires are a slice.
    wanted = target.reshape((2,) * n_inputs).T
    theta = np.full(wanted.shape, target[0])
    sign = np.ones(wanted.shape)
    tails = [target[0]]
    for gate in gates:
        controls = dict(gate)
        own = tuple(controls.get(index, 0) for index in range(n_inputs))
        firing = tuple(controls.get(index, slice(None)) for index in range(n_inputs))
        # An odd number of gates, 2^k - 1, fire on `own` in all, so its output is pi/2 - theta.
        tail = (theta[own] - (np.pi / 2 - wanted[own])) / (2 * sign[own])
        # Whole turns change nothing, and left in they would grow until rounding shows.
        tail -= np.pi * round(tail / np.pi)
        theta[firing] -= 2 * tail * sign[firing]
        sign[firing] *= -1
        tails.append(tail)
    return -np.diff(tails, append=0.0)
