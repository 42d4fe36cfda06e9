"""Drawing a row's gaps on a backend, by amplitude amplification (Low, Yoder and Chuang, 2014).

With P(e) = sin^2 t, k rounds of amplification take 2k + 1 preparations, and a shot then agrees with
the observed cells with probability sin^2((2k + 1) t). Among the shots that agree, the gaps keep
their conditional distribution.
"""

import warnings
from collections.abc import Sequence
from math import asin, ceil, pi, sin, sqrt

import numpy as np
from scipy.special import bdtr

from qimpute.arrays import Bits, Codes, Floats
from qimpute.circuit.gates import Gate
from qimpute.distribution.joint.layout import ColumnQubits, joint_too_wide, states_of_shots
from qimpute.distribution.joint.network import Network
from qimpute.errors import QimputeError, QimputeWarning
from qimpute.quantum import samplers
from qimpute.quantum.backend import Backend
from qimpute.quantum.operations import Not, Operation, Rotation, inverse
from qimpute.quantum.program import Program
from qimpute.runtime.progress import report

# Far beyond any device, and about as much as is worth transpiling for a simulator.
MAX_OPERATIONS = 200_000
# The x with tan x = 2x, at which x / sin^2 x, the cost of an accepted shot, is least.
_BEST_ANGLE = 1.1655611852
# Each attempt doubles the shots per waiting row. Only severe noise uses up all of them.
_MAX_ATTEMPTS = 6
# Noise is reported when an ideal device would accept so few shots less often than this.
_UNLIKELY = 1e-6


def best_rounds(evidence: float) -> tuple[int, float]:
    """The rounds with the fewest preparations per accepted shot, and the share accepted."""
    angle = asin(sqrt(min(evidence, 1.0)))
    below = max(int((_BEST_ANGLE / angle - 1) / 2), 0)
    shares = {k: sin((2 * k + 1) * angle) ** 2 for k in (below, below + 1)}
    return max(shares.items(), key=lambda item: item[1] / (2 * item[0] + 1))


def amplified(
    preparation: Program, layout: Sequence[ColumnQubits], observed: Codes, rounds: int
) -> Program:
    """The preparation, then rounds that each reflect about the evidence and about its state."""
    if not rounds:
        return preparation
    known = [pair for pair in zip(layout, observed.tolist(), strict=True) if pair[1] >= 0]
    evidence = tuple(control for part, state in known for control in part.reading(state))
    zeros = tuple((qubit, 0) for qubit in range(len(preparation.names)))
    prepare = preparation.operations
    one_round = [*_sign_flip(evidence), *inverse(prepare), *_sign_flip(zeros), *prepare]
    return preparation._replace(operations=prepare + one_round * rounds)


def agreeing(layout: Sequence[ColumnQubits], observed: Codes, measured: Codes) -> Codes:
    """The measured rows that have the observed cells, and only states that exist."""
    exists = measured < [part.n_states for part in layout]
    return measured[(exists & ((observed < 0) | (measured == observed))).all(axis=1)]


def complete_on(
    backend: Backend, network: Network, states: Codes, evidence: Floats, rng: np.random.Generator
) -> Codes:
    """Each row takes an accepted shot of its own. `evidence` is each row's P(e)."""
    lowered = check_backend(backend, len(network.names))
    preparation, layout = network.program(measure=True, lowered=lowered), network.layout
    # Rows with the same observed cells share one circuit.
    patterns, first, of_row = np.unique(states, axis=0, return_index=True, return_inverse=True)
    rounds = [best_rounds(p)[0] for p in evidence[first]]
    acceptance = [best_rounds(p)[1] for p in evidence[first]]
    _check_depth(preparation, max(rounds, default=0), evidence)

    completed = states.copy()
    waiting = {at: np.flatnonzero(of_row.ravel() == at) for at in range(len(patterns))}
    n_shots, n_accepted, n_expected = 0, 0, 0.0
    for attempt in range(_MAX_ATTEMPTS):
        if not waiting:
            break
        report("Measuring rows", len(patterns) - len(waiting), len(patterns))
        programs = [amplified(preparation, layout, patterns[at], rounds[at]) for at in waiting]
        shots = [_shots_for(len(rows), acceptance[at]) * 2**attempt for at, rows in waiting.items()]
        for at, bits in zip(list(waiting), measure_all(backend, programs, shots), strict=True):
            accepted = agreeing(layout, patterns[at], states_of_shots(layout, bits))
            n_shots, n_accepted = n_shots + len(bits), n_accepted + len(accepted)
            n_expected += len(bits) * acceptance[at]
            rows = waiting.pop(at)
            # Some samplers return their shots sorted, or replay one stream for every circuit.
            completed[rows[: len(accepted)]] = rng.permutation(accepted)[: len(rows)]
            if len(accepted) < len(rows):
                waiting[at] = rows[len(accepted) :]

    shortfall = (
        f"{n_accepted:,} of {n_shots:,} shots agreed with their row's observed cells, where an "
        f"ideal device gives about {n_expected:,.0f}"
    )
    way_out = "Fit on fewer columns, for a shorter circuit, or draw without a backend."
    if waiting:
        n_left = sum(map(len, waiting.values()))
        raise QimputeError(f"{n_left:,} row(s) got no draw: {shortfall}. {way_out}")
    if n_shots and bdtr(n_accepted, n_shots, min(n_expected / n_shots, 1)) < _UNLIKELY:
        message = f"The backend's noise distorts the draws: {shortfall}. {way_out}"
        warnings.warn(message, QimputeWarning, stacklevel=4)
    return completed


def _sign_flip(reading: Gate) -> list[Operation]:
    """Negate the amplitudes with this reading. Between these rotations a NOT acts as Z or -Z."""
    *controls, (qubit, value) = reading
    angle = pi / 4 if value else -pi / 4
    return [Rotation(qubit, angle), Not(qubit, tuple(controls)), Rotation(qubit, -angle)]


def _shots_for(n_rows: int, acceptance: float) -> int:
    """Return the shots needed plus three standard deviations, as a second job would cost more."""
    return ceil((n_rows + 3 * sqrt(n_rows * (1 - acceptance))) / acceptance)


def _check_depth(preparation: Program, rounds: int, evidence: Floats) -> None:
    size = (2 * rounds + 1) * len(preparation.operations)
    if size > MAX_OPERATIONS:
        raise QimputeError(
            f"A row's observed cells have probability {evidence.min():.2g}, so its circuit takes "
            f"{rounds:,} rounds of amplification and {size:,} gates; the limit is "
            f"{MAX_OPERATIONS:,}. Fit on fewer columns or bins, or draw without a backend."
        )


def check_backend(backend: Backend, n_qubits: int) -> bool:
    """Refuse a backend that cannot run the circuit; say whether it wants the lowered form."""
    if not isinstance(backend, Backend):
        raise QimputeError(f"backend must be a qimpute.Backend, not {backend!r}.")
    if backend._folded:
        raise QimputeError("A joint circuit has no folded form. Use a Backend with folded=False.")
    if backend._width is not None and n_qubits > backend._width:
        raise joint_too_wide(n_qubits, backend._width)
    return backend._lowered


def measure_all(backend: Backend, programs: Sequence[Program], shots: Sequence[int]) -> list[Bits]:
    """Run each program for at least so many shots, and return its shots by qubits."""
    # A sampler that may replay one stream gives more shots, for the caller to choose among.
    fewest = 1 if samplers.has_independent_shots(backend._sampler) else backend._shots
    return backend._measure_programs(programs, [max(n_shots, fewest) for n_shots in shots])
