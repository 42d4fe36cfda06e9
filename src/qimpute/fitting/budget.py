"""Small circuits: the most useful terms within a budget, or one of the paper's ansatzes."""

from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.conditions import Clause, Condition, bit_matrix, conditions_of, single
from qimpute.bits.signals import Signals
from qimpute.checks import checked_count
from qimpute.circuit.closed_form import sign_matrix
from qimpute.circuit.gates import ANSATZES, ansatz_gates, ansatz_size
from qimpute.circuit.rules import GATES_PER_RULE
from qimpute.errors import QimputeError
from qimpute.fitting.ridge import fit_linear
from qimpute.model.angle_sum import AngleSum
from qimpute.model.qubit import QubitModel, WiredCircuit
from qimpute.options import Options
from qimpute.quantum.circuit import Circuit

# Selection takes time in proportion to rows times candidates times rules, so each has a limit.
_MAX_ROWS = 4000
_MAX_CANDIDATES = 1000
_MAX_RULES = 500
# Pairs are tried among this many inputs, as their number grows with the square.
_MAX_PAIRED = 16
# A term must explain this share of the full angle's variance.
_MIN_GAIN = 2e-5
# The paper's ansatzes see running parities, so each further input also scrambles the others.
_ANSATZ_INPUTS = {"linear": 8, "quadratic": 8, "exponential": 7}


class Budget(NamedTuple):
    ansatz: str = "adaptive"
    max_gates: int | None = None
    max_qubits: int | None = None

    @classmethod
    def of(cls, options: Options) -> Self:
        ansatz, max_gates, max_qubits = options.ansatz, options.max_gates, options.max_qubits
        if not isinstance(ansatz, str) or ansatz not in ANSATZES:
            raise QimputeError(f"ansatz must be one of {', '.join(ANSATZES)}, not {ansatz!r}.")
        return cls(
            ansatz,
            None if max_gates is None else checked_count("max_gates", max_gates, 0),
            None if max_qubits is None else checked_count("max_qubits", max_qubits, 1),
        )

    @property
    def restricts(self) -> bool:
        return self.ansatz != "adaptive" or (self.max_gates, self.max_qubits) != (None, None)

    def admits(self, n_gates: int, n_inputs: int) -> bool:
        return (self.max_gates is None or n_gates <= self.max_gates) and (
            self.max_qubits is None or n_inputs < self.max_qubits
        )

    def admits_rules(self, n_rules: int, n_inputs: int) -> bool:
        return self.ansatz == "adaptive" and self.admits(GATES_PER_RULE * n_rules, n_inputs)


def within_budget(
    full: AngleSum,
    extra: list[Condition],
    signals: Signals,
    y: Floats,
    budget: Budget,
    *,
    is_binary: bool,
    posterior: np.random.Generator | None = None,
) -> QubitModel:
    """Pick the terms that best reproduce `full`, then refit their angles on the data.

    Selecting against the full model and not against `y` keeps noise out of the choice. `extra`
    are further conditions worth trying.
    """
    _, terms = full.terms()
    if budget.admits_rules(len(terms), len(conditions_of(terms))):
        return full
    sample = signals[:: -(-len(signals) // _MAX_ROWS)]
    teacher = full.angles(sample)
    singles = [single(condition) for condition in sorted({*extra, *conditions_of(terms)})]
    if budget.ansatz != "adaptive":
        return _paper_ansatz(singles, sample, teacher, signals, y, budget, is_binary=is_binary)

    max_rules = _MAX_RULES
    if budget.max_gates is not None:
        max_rules = min(budget.max_gates // GATES_PER_RULE, max_rules)
    max_inputs = np.inf if budget.max_qubits is None else budget.max_qubits - 1
    strongest = sorted(terms, key=lambda clause: -abs(terms[clause]))[: 2 * _MAX_CANDIDATES]
    chosen = _select([*singles, *strongest], sample, teacher, max_rules, max_inputs)
    # Pairs of the qubits already paid for cost only gates.
    paid = list(dict.fromkeys(single(item) for clause in chosen for item, _ in sorted(clause)))
    pairs = [first | second for first, second in combinations(paid[:_MAX_PAIRED], 2)]
    chosen = _select([*chosen, *paid, *pairs], sample, teacher, max_rules, max_inputs)
    fit = fit_linear(
        _clause_matrix(chosen, signals).astype(np.float64),
        y,
        is_binary=is_binary,
        posterior=posterior,
    )
    return WiredCircuit.from_terms(fit.base, dict(zip(chosen, fit.weights.tolist(), strict=True)))


def _paper_ansatz(
    singles: list[Clause],
    sample: Signals,
    teacher: Floats,
    signals: Signals,
    y: Floats,
    budget: Budget,
    *,
    is_binary: bool,
) -> WiredCircuit:
    n_inputs = _ANSATZ_INPUTS[budget.ansatz]
    while not budget.admits(ansatz_size(budget.ansatz, n_inputs), n_inputs):
        n_inputs -= 1
    chosen = _select(singles, sample, teacher, n_inputs, n_inputs)
    ranked = [condition for clause in chosen for condition, _ in clause]

    def fitted(conditions: list[Condition]) -> WiredCircuit:
        gates = ansatz_gates(budget.ansatz, len(conditions))
        signs, _ = sign_matrix(gates, bit_matrix(conditions, signals))
        # Measured from pi/4, the output angle is linear in the signs times the final flip.
        fit = fit_linear(signs[:, :-1] * signs[:, -1:], y, is_binary=is_binary)
        angles = np.append(fit.weights, fit.base - np.pi / 4)
        angles[0] += np.pi / 4
        return WiredCircuit(tuple(conditions), Circuit(len(conditions), gates, angles))

    # More inputs are not always better, and the last ones are the least scrambled.
    programs = [fitted(ranked[:count][::-1]) for count in range(len(ranked) + 1)]
    wanted = np.sin(teacher) ** 2
    return min(programs, key=lambda it: np.sum((np.sin(it.angles(sample)) ** 2 - wanted) ** 2))


def _clause_matrix(clauses: list[Clause], signals: Signals) -> np.ndarray:
    holds = {condition: condition.holds(signals) for condition in conditions_of(clauses)}
    matrix = np.ones((len(signals), len(clauses)), dtype=bool, order="F")
    for position, clause in enumerate(clauses):
        for condition, value in clause:
            matrix[:, position] &= holds[condition] == value
    return matrix


def _select(
    clauses: list[Clause], signals: Signals, teacher: Floats, max_rules: int, max_inputs: float
) -> list[Clause]:
    """Forward selection by least squares, by gain per share of the budget that a term uses."""
    clauses = list(dict.fromkeys(clauses))
    teacher = teacher - teacher.mean()
    if not (clauses and max_rules and max_inputs):
        return []
    matrix = _clause_matrix(clauses, signals).astype(np.float32)
    matrix -= matrix.mean(axis=0)
    overlaps = (teacher.astype(np.float32) @ matrix).astype(np.float64)
    norms = np.einsum("ij,ij->j", matrix, matrix).astype(np.float64)
    kept = np.argsort(-(overlaps**2) / np.maximum(norms, 0.5), kind="stable")[:_MAX_CANDIDATES]
    clauses, matrix = [clauses[k] for k in kept], matrix[:, kept]
    overlaps, norms = overlaps[kept], norms[kept]

    qubit = {condition: position for position, condition in enumerate(conditions_of(clauses))}
    unpaid = np.zeros((len(clauses), len(qubit)), dtype=bool)
    for position, clause in enumerate(clauses):
        unpaid[position, [qubit[condition] for condition, _ in clause]] = True
    n_unpaid, n_inputs = unpaid.sum(axis=1), 0
    directions = np.empty((max_rules, len(clauses)))
    chosen: list[Clause] = []
    for step in range(max_rules):
        gains = overlaps**2 / np.maximum(norms, 0.25)
        usable = (norms > 0.25) & (n_inputs + n_unpaid <= max_inputs)
        usable &= gains > max(_MIN_GAIN * (teacher @ teacher), 1e-12)
        if not usable.any():
            break
        costs = 1 / max_rules + n_unpaid / max_inputs
        best = int(np.where(usable, gains / costs, 0).argmax())
        chosen.append(clauses[best])
        products = matrix[:, best] @ matrix - directions[:step, best] @ directions[:step]
        directions[step] = products / np.sqrt(norms[best])
        overlaps -= directions[step] * overlaps[best] / np.sqrt(norms[best])
        norms -= directions[step] ** 2
        paid = np.flatnonzero(unpaid[best])
        n_inputs += len(paid)
        n_unpaid -= unpaid[:, paid].sum(axis=1)
        unpaid[:, paid] = False
    return chosen
