"""Small circuits: the most useful rules within a budget, or one of the paper's ansatzes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.readout import MIDDLE, Hold, Link
from qimpute.bits.signals import Clause, Condition, Signal, Signals, bit_matrix, conditions_of
from qimpute.checks import checked_count
from qimpute.circuit.closed_form import sign_matrix
from qimpute.circuit.gates import ANSATZES, ansatz_gates, ansatz_size
from qimpute.circuit.rules import GATES_PER_RULE
from qimpute.errors import QimputeError
from qimpute.fitting.design import Design
from qimpute.fitting.linear.ridge import Centred, LinearFit, bears_least_squares, fit_linear
from qimpute.fitting.small.examples import beyond, thinned, topped_up
from qimpute.fitting.small.selection import Room, select_rules
from qimpute.model.angle_sum import CHILD, AngleSum, Forest
from qimpute.model.qubit import QubitModel, WiredCircuit
from qimpute.options import Options
from qimpute.quantum.circuit import Circuit
from qimpute.sampling.weights import in_proportion
from qimpute.tables.kinds.column import MISSING, TOP
from qimpute.ties import best_first, first_best

# Selection takes time in proportion to rows times candidates times rules, so each has a limit.
_MAX_MAIN_INPUTS, _MAX_TREE_INPUTS = 400, 200
_MAX_RULES = 500
# The chosen rules' angles are cheaper to fit, and rare rules need the further rows.
_MAX_FITTED_ROWS = 20_000
# Longer rules add little, and each further control costs about eight two-qubit gates.
_MAX_CONTROLS = 5
# A first pass on fewer digits than this is too coarse to be worth a second kind of circuit.
_FEWEST_ESTIMATING_INPUTS = 7
# With more inputs than this, a few are not missed, so an excess gets all that it needs.
_FEW_INPUTS = 16
# Of the angle that one yes/no asks for.
_YES_NO_VARIANCE = 0.25
# The paper's ansatzes see running parities, so each further input also scrambles the others.
_ANSATZ_INPUTS = {"linear": 8, "quadratic": 8, "exponential": 7}
# Half of this step past an end, an answer's chance is still only about 1%.
COARSEST_STEP = 1 / 8
# Shares of the steepest angle that fits. A flatter one leaves more room to keep the mean chance.
_SHARES = np.linspace(1, 0.1, 10)[:, None]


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

    @property
    def has_room_for_estimates(self) -> bool:
        return self.admits_rules(_FEWEST_ESTIMATING_INPUTS, _FEWEST_ESTIMATING_INPUTS)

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
    y: Floats,
    weights: Floats | None,
    budget: Budget,
    rng: np.random.Generator,
    *,
    is_binary: bool,
    draws_angles: bool,
) -> QubitModel:
    """The circuit that best imitates `full`, which has less noise in it than `y`."""
    _, main = replace(full, forest=Forest()).terms()
    of_main = {item: abs(angle) for clause, angle in main.items() for item, _ in sorted(clause)}
    of_trees, n_leaves = _split_strengths(full.forest), np.sum(full.forest.nodes[:, CHILD] == 0)
    hold, link = (Hold.of(y, weights), Link.HELD) if is_binary else (None, Link.NUMBER)
    n_rules, n_inputs = len(main) + int(n_leaves), len(of_main.keys() | of_trees.keys())
    if budget.admits_rules(n_rules, n_inputs):
        digits = hold.register(full.reach())[1] if hold else 0
        if budget.admits_rules(n_rules + digits, n_inputs + digits):
            return full
    candidates = _strongest(of_main, _MAX_MAIN_INPUTS) + _strongest(of_trees, _MAX_TREE_INPUTS)
    candidates += [
        Condition(Signal(source, completed=False).number, MISSING, MISSING)
        for source in sorted({condition.tested.source for condition in candidates})
    ]
    if not budget.has_room_for_estimates:
        # With so few inputs, a well-placed threshold beats a digit. With more, they distract.
        candidates += design.thresholds()
    candidates = list(dict.fromkeys(candidates))

    # It should agree with the full circuit most where the weight is, and where the gaps are.
    rows = slice(None) if weights is None else in_proportion(weights)
    population, is_adaptive = signals[rows], budget.ansatz == "adaptive"
    noise = _YES_NO_VARIANCE if is_binary else float(np.var(y[rows] - full.angles(population)))
    further = beyond(design, population, rng)
    # Only the data can say how uncertain the angles are. Beyond the data, only `full` can.
    fits_data = (draws_angles or not is_adaptive) and not len(further)
    examples = thinned(population) if fits_data else topped_up(design, population, rng)
    examples = np.vstack([examples, further])
    wanted, room = _angles(full, examples, hold), budget.room
    chosen = select_rules(candidates, examples, wanted, noise, room) if is_adaptive else []
    if not fits_data and (chosen or not is_adaptive):
        has_more = len(signals) > len(examples) and not len(further)
        signals = thinned(population, _MAX_FITTED_ROWS) if has_more else examples
        y, weights = _angles(full, signals, hold), None
        y = np.sin(y) ** 2 if is_binary else y
    if not is_adaptive:
        return _paper_ansatz(candidates, examples, wanted, signals, y, weights, budget, hold)

    @cache
    def fitted(*clauses: Clause) -> LinearFit:
        features = Centred.of(_clause_matrix(clauses, signals), weights)
        rate = float(np.average(y, weights=weights)) if is_binary else None
        is_light = draws_angles and bears_least_squares(len(clauses), features.n_effective, rate)
        return fit_linear(features, y, link=link, is_light=is_light)

    def circuit(digits: int, hold: Hold | None, *, is_drawn: bool = False) -> WiredCircuit:
        clauses = _leaving_room(chosen, room, digits)
        fit = fitted(*clauses).drawn(rng) if is_drawn else fitted(*clauses)
        terms = dict(zip(clauses, fit.coefficients.tolist(), strict=True))
        free = WiredCircuit.from_terms(fit.base, terms)
        left = min(room.rules - len(clauses), room.inputs - len(free.conditions))
        return held_within(free, hold, left, examples, np.sin(wanted) ** 2) if hold else free

    digits = hold._replace(step=COARSEST_STEP).register(circuit(0, None).reach())[1] if hold else 0
    if digits and room.inputs <= _FEW_INPUTS:
        tried = [circuit(count, hold) for count in range(min(digits, room.inputs - 1) + 1)]
        digits = closest(np.array([it.angles(examples) for it in tried]), np.sin(wanted) ** 2)
    return circuit(digits, hold, is_drawn=draws_angles and not len(further))


def _angles(full: AngleSum, signals: Signals, hold: Hold | None) -> Floats:
    return full.angles(signals).clip(hold.low, hold.high) if hold else full.angles(signals)


def _leaving_room(clauses: list[Clause], room: Room, digits: int) -> list[Clause]:
    """Returns the first rules that leave an input and a rule for each digit of an excess."""
    inputs = [*dict.fromkeys(condition for clause in clauses for condition, _ in sorted(clause))]
    kept = set(inputs[: room.inputs - digits])
    return [it for it in clauses if kept.issuperset(dict(it))][: room.rules - digits]


def _split_strengths(forest: Forest) -> dict[Condition, float]:
    """Per input of the trees, the squared angles of the leaves that depend on it.

    It reads the nodes, as spelling out every leaf's rule would take long.
    """
    strengths: dict[Condition, float] = defaultdict(float)
    below = (forest.angles**2).tolist()
    # A node's children come after it.
    for node, (signal, low, high, child) in reversed(list(enumerate(forest.nodes.tolist()))):
        if child:
            below[node] = below[child] + below[child + 1]
            # As in the rules, "at most t, or missing" is the qubit "above t".
            bounds = (high + 1, TOP) if low == MISSING != high else (low, high)
            strengths[Condition(signal, *bounds)] += below[node]
    return strengths


def _strongest(strengths: Mapping[Condition, float], count: int) -> list[Condition]:
    conditions = list(strengths)
    return [conditions[at] for at in best_first(list(strengths.values()), count)]


def _paper_ansatz(
    candidates: list[Condition],
    sample: Signals,
    teacher: Floats,
    signals: Signals,
    y: Floats,
    weights: Floats | None,
    budget: Budget,
    hold: Hold | None,
) -> WiredCircuit:
    """Fits one of the paper's ansatzes. None can subtract an excess, so a yes/no is flattened."""
    n_inputs = _ANSATZ_INPUTS[budget.ansatz]
    while not budget.admits(ansatz_size(budget.ansatz, n_inputs), n_inputs):
        n_inputs -= 1
    chosen = select_rules(candidates, sample, teacher, 0.0, Room(n_inputs, n_inputs, controls=1))
    ranked = [condition for clause in chosen for condition, _ in clause]

    def fitted(conditions: list[Condition]) -> WiredCircuit:
        gates = ansatz_gates(budget.ansatz, len(conditions))
        signs, _ = sign_matrix(gates, bit_matrix(conditions, signals))
        # Measured from pi/4, the output angle is linear in the signs times the final flip.
        features = Centred.of(signs[:, :-1] * signs[:, -1:], weights)
        fit = fit_linear(features, y, link=Link.HELD if hold else Link.NUMBER)
        angles = np.append(fit.coefficients, fit.base - np.pi / 4)
        angles[0] += np.pi / 4
        free = WiredCircuit(tuple(conditions), Circuit(len(conditions), gates, angles))
        return held_within(free, hold, 0, sample, np.sin(teacher) ** 2) if hold else free

    # More inputs are not always better, and the last ones are the least scrambled.
    programs = [fitted(ranked[:count][::-1]) for count in range(len(ranked) + 1)]
    angles = np.array([program.angles(sample) for program in programs])
    errors = np.sin(angles) ** 2 - np.sin(teacher) ** 2 if hold else angles - teacher
    return programs[first_best(-(errors**2).sum(axis=1))]


def _clause_matrix(clauses: Sequence[Clause], signals: Signals) -> np.ndarray:
    holds = {condition: condition.holds(signals) for condition in conditions_of(clauses)}
    matrix = np.ones((len(signals), len(clauses)), dtype=bool, order="F")
    for at, clause in enumerate(clauses):
        for condition, value in clause:
            matrix[:, at] &= holds[condition] == value
    return matrix


def held_within(
    free: WiredCircuit, hold: Hold, digits: int, signals: Signals, chances: Floats
) -> WiredCircuit:
    """Holds a yes/no with at most so many digits of excess, and flattens it if they are too few."""
    low, high = reach = free.reach()
    while hold.step < COARSEST_STEP and hold.register(reach)[1] > digits:
        hold = hold._replace(step=2 * hold.step)
    spare = (2**digits - 1) * hold.step
    if max(hold.low - low, 0) + max(high - hold.high, 0) > spare:
        slopes = _SHARES * min((hold.high - hold.low + spare) / max(high - low, 1e-9), 1)
        shifts = (1 - slopes) * np.arcsin(np.sqrt(chances.mean()))
        shifts = shifts.clip(hold.low - spare - slopes * low, hold.high + spare - slopes * high)
        best = closest(hold.applied(shifts + slopes * free.angles(signals)), chances)
        slope, shift = slopes[best, 0], shifts[best, 0]
        free = replace(free.scaled(1 / slope), gain=1.0).turned(shift - (1 - slope) * MIDDLE)
    return WiredCircuit.holding(free, hold)


def closest(angles: Floats, chances: Floats) -> int:
    """Returns the line of angles that gives the chances with the least squared error."""
    return first_best(-((np.sin(angles) ** 2 - chances) ** 2).sum(axis=1))
