"""Small circuits: the most useful rules within a budget, or one of the paper's ansatzes."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.conditions import Clause, Condition, bit_matrix, conditions_of
from qimpute.bits.signals import Signal, Signals
from qimpute.checks import checked_count
from qimpute.circuit.closed_form import sign_matrix
from qimpute.circuit.gates import ANSATZES, ansatz_gates, ansatz_size
from qimpute.circuit.rules import GATES_PER_RULE
from qimpute.errors import QimputeError
from qimpute.fitting.design import Design
from qimpute.fitting.ridge import fit_linear
from qimpute.fitting.small.examples import thinned, topped_up
from qimpute.fitting.small.selection import Room, select_rules
from qimpute.model.angle_sum import CHILD, HIGH, LOW, SIGNAL, AngleSum, Forest
from qimpute.model.qubit import QubitModel, WiredCircuit
from qimpute.options import Options
from qimpute.quantum.circuit import Circuit
from qimpute.tables.kinds.column import MISSING

# Selection takes time in proportion to rows times candidates times rules, so each has a limit.
_MAX_CANDIDATES = 500
_MAX_RULES = 500
# Longer rules add little, and each further control costs about eight two-qubit gates.
_MAX_CONTROLS = 5
# Of the angle that one yes/no asks for.
_YES_NO_VARIANCE = 0.25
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

    @property
    def room(self) -> Room:
        rules = _MAX_RULES if self.max_gates is None else self.max_gates // GATES_PER_RULE
        rules = min(rules, _MAX_RULES)
        # A rule brings at most one new input.
        inputs = rules if self.max_qubits is None else min(self.max_qubits - 1, rules)
        return Room(rules, inputs, _MAX_CONTROLS)

    def admits(self, n_gates: int, n_inputs: int) -> bool:
        return (self.max_gates is None or n_gates <= self.max_gates) and (
            self.max_qubits is None or n_inputs < self.max_qubits
        )

    def admits_rules(self, n_rules: int, n_inputs: int) -> bool:
        return self.ansatz == "adaptive" and self.admits(GATES_PER_RULE * n_rules, n_inputs)


def within_budget(
    full: AngleSum,
    design: Design,
    signals: Signals,
    features: Floats,
    y: Floats,
    budget: Budget,
    rng: np.random.Generator,
    *,
    is_binary: bool,
    draws_angles: bool,
) -> QubitModel:
    """The circuit that best imitates `full`, which has less noise in it than `y`."""
    n_rules, conditions = _rules_and_inputs(full)
    if budget.admits_rules(n_rules, len(conditions)):
        return full
    gaps = [
        Condition(Signal(source, completed=False).number, MISSING, MISSING)
        for source in range(len(design.sources))
    ]
    candidates = list(dict.fromkeys([*conditions, *gaps, *design.thresholds()]))
    if budget.ansatz != "adaptive":
        return _paper_ansatz(candidates, full, signals, y, budget, is_binary=is_binary)

    examples = thinned(signals) if draws_angles else topped_up(design, signals, features, rng)
    wanted = full.angles(examples)
    noise = _YES_NO_VARIANCE if is_binary else float(np.var(y - full.angles(signals)))
    chosen = select_rules(
        _promising(candidates, examples, wanted), examples, wanted, noise, budget.room
    )
    if draws_angles or not chosen:
        # Only the data can say how uncertain the angles are.
        holds, posterior = _clause_matrix(chosen, signals), rng if draws_angles else None
        fit = fit_linear(holds.astype(float), y, is_binary=is_binary, posterior=posterior)
    else:
        outcomes = np.sin(wanted) ** 2 if is_binary else wanted
        fit = fit_linear(
            _clause_matrix(chosen, examples).astype(float), outcomes, is_binary=is_binary
        )
    return WiredCircuit.from_terms(fit.base, dict(zip(chosen, fit.weights.tolist(), strict=True)))


def _rules_and_inputs(full: AngleSum) -> tuple[int, list[Condition]]:
    """At most how many rules it has, and their inputs. Spelling out its trees would take long."""
    _, main = replace(full, forest=Forest()).terms()
    nodes = full.forest.nodes
    splits = nodes[nodes[:, CHILD] > 0][:, [SIGNAL, LOW, HIGH]]
    # As in the rules, "at most t, or missing" is the qubit "above t".
    tested = [
        Condition(signal, high + 1) if low == MISSING != high else Condition(signal, low, high)
        for signal, low, high in np.unique(splits, axis=0).tolist()
    ]
    n_leaves = len(nodes) - len(splits)
    return len(main) + n_leaves, list(dict.fromkeys([*conditions_of(main), *tested]))


def _promising(candidates: list[Condition], examples: Signals, wanted: Floats) -> list[Condition]:
    """The inputs that go with the wanted angle. A low digit or a gap shows its worth only beside
    other inputs, so it is judged by its column's best.
    """
    if len(candidates) <= _MAX_CANDIDATES:
        return candidates
    bits = bit_matrix(candidates, np.asfortranarray(examples))
    shares = bits.mean(axis=0)
    overlaps = (wanted - wanted.mean()).astype(np.float32) @ bits
    gains = overlaps**2 / np.maximum(shares * (1 - shares), 1e-9)
    sources = np.array([condition.tested.source for condition in candidates])
    digits = np.array([condition.digit for condition in candidates])
    scores = np.empty(len(candidates))
    for source in np.unique(sources):
        own = np.flatnonzero(sources == source)
        is_basic = np.array([candidates[at].low == candidates[at].high for at in own])
        # A column's digits, its levels and its thresholds each count for less the further down.
        for kind in (own[digits[own] >= 0], own[is_basic], own[~is_basic & (digits[own] < 0)]):
            order = kind[np.lexsort((-gains[kind], -digits[kind]))]
            scores[order] = np.sqrt(gains[own].max()) / (1 + np.arange(len(order)))
    return [candidates[at] for at in np.argsort(-scores, kind="stable")[:_MAX_CANDIDATES]]


def _paper_ansatz(
    candidates: list[Condition],
    full: AngleSum,
    signals: Signals,
    y: Floats,
    budget: Budget,
    *,
    is_binary: bool,
) -> WiredCircuit:
    n_inputs = _ANSATZ_INPUTS[budget.ansatz]
    while not budget.admits(ansatz_size(budget.ansatz, n_inputs), n_inputs):
        n_inputs -= 1
    sample = thinned(signals)
    teacher, room = full.angles(sample), Room(n_inputs, n_inputs, controls=1)
    chosen = select_rules(_promising(candidates, sample, teacher), sample, teacher, 0.0, room)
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
