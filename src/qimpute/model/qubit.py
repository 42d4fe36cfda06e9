"""What any model of one target qubit offers, and the plainest one: its circuit."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.bits.readout import MIDDLE, Hold, Reach
from qimpute.bits.signals import Condition, Signals, Terms, bit_matrix, conditions_of, single
from qimpute.circuit.rules import Rule, gates_from_rules, rules_from_gates
from qimpute.quantum.circuit import Circuit
from qimpute.tables.kinds.column import TOP

# The signal whose digits are the inputs of an excess. It sorts after every cell's.
EXCESS = TOP
# Up to so many inputs, a circuit's reach is found by trying them all.
_MAX_TRIED_INPUTS = 12


class QubitModel(Protocol):
    """A target's angle. A column's model scales or holds it, so that sin^2 never turns back."""

    def angles(self, signals: Signals) -> Floats:
        """Each row's angle, in closed form."""

    def wired(self) -> "WiredCircuit":
        """The gate list that gives the same angles."""

    def terms(self) -> tuple[float, Terms]:
        """A base angle and the rules that add to it. The paper's ansatzes have no rules."""

    def reach(self) -> Reach:
        """Bounds on the angle of any row, seen or not."""

    def turned(self, angle: float) -> "QubitModel":
        """The same with this added to every row's angle."""

    @property
    def has_trees(self) -> bool: ...


class Excess(NamedTuple):
    """The register that holds the angle of `free`. It is `zero` between the ends."""

    free: QubitModel
    hold: Hold
    zero: int

    def registers(self, signals: Signals) -> Signals:
        return (self.zero + self.hold.excess(self.free.angles(signals))[:, None]).astype(np.int32)


@dataclass(frozen=True)
class WiredCircuit:
    """A circuit, and the condition that sets each of its inputs."""

    conditions: tuple[Condition, ...]
    circuit: Circuit
    # Reading multiplies the angle's distance from pi/4 by this.
    gain: float = 1.0
    # What sets the last inputs, if they are digits of `EXCESS`.
    excess: Excess | None = None

    @classmethod
    def from_terms(cls, base: float, terms: Terms) -> "WiredCircuit":
        conditions = conditions_of(terms)
        qubit = {condition: k for k, condition in enumerate(conditions)}
        rules = [
            Rule(tuple(sorted((qubit[test], int(value)) for test, value in clause)), delta)
            for clause, delta in terms.items()
        ]
        return cls(tuple(conditions), Circuit(len(conditions), *gates_from_rules(base, rules)))

    @classmethod
    def holding(cls, free: QubitModel, hold: Hold) -> "WiredCircuit":
        """The qubit's gate list, with rules that subtract its excess if it can have any."""
        zero, width = hold.register(free.reach())
        if not (zero or width):
            return free.wired()
        base, terms = free.terms()
        terms |= {single(Condition(EXCESS, digit=k)): -hold.step * 2**k for k in range(width)}
        wired = cls.from_terms(base + hold.step * zero, terms)
        return replace(wired, excess=Excess(free, hold, zero) if width else None)

    def wired(self) -> "WiredCircuit":
        return self

    def scaled(self, gain: float) -> "WiredCircuit":
        """The same with every angle `gain` times nearer to pi/4, about which a NOT reflects."""
        angles = self.circuit.angles / gain
        angles[0] += MIDDLE - MIDDLE / gain
        return replace(self._with_angles(angles), gain=gain)

    def named(self, name_of: Callable[[Condition], str], target: str) -> "WiredCircuit":
        names = [
            f"excess of the angle, bit {it.digit}" if it.signal == EXCESS else name_of(it)
            for it in self.conditions
        ]
        circuit = Circuit(names, self.circuit.gates, self.circuit.angles, target)
        return replace(self, circuit=circuit)

    def bits(self, signals: Signals) -> Bits:
        if self.excess is None:
            return bit_matrix(self.conditions, signals)
        own = [it._replace(signal=min(it.signal, signals.shape[1])) for it in self.conditions]
        return bit_matrix(own, np.hstack([signals, self.excess.registers(signals)]))

    def angles(self, signals: Signals) -> Floats:
        return self.circuit._output_angles(self.bits(signals))

    def terms(self) -> tuple[float, Terms]:
        terms: Terms = defaultdict(float)
        paired = rules_from_gates(self.circuit.gates, self.circuit.angles.tolist())
        base, rules = paired or (0.0, [])
        for controls, delta in rules:
            terms[frozenset((self.conditions[at], bool(bit)) for at, bit in controls)] += delta
        return base, terms

    def reach(self) -> Reach:
        if len(self.conditions) <= _MAX_TRIED_INPUTS:
            angles = self.circuit._output_angles()
            return float(angles.min()), float(angles.max())
        base, terms = self.terms()
        turns = np.array([*terms.values()])
        return base + float(turns[turns < 0].sum()), base + float(turns[turns > 0].sum())

    def turned(self, angle: float) -> "WiredCircuit":
        angles = self.circuit.angles
        return self._with_angles(np.append(angles[:-1], angles[-1] + angle))

    def _with_angles(self, angles: Floats) -> "WiredCircuit":
        circuit = self.circuit
        return replace(self, circuit=Circuit(circuit.inputs, circuit.gates, angles, circuit.target))

    @property
    def has_trees(self) -> bool:
        return False
