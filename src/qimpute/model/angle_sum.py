"""The adaptive ansatz in the form that is quick to evaluate; `wired` spells out its gates."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from qimpute.arrays import Floats, IntMatrix
from qimpute.bits.readout import Reach
from qimpute.bits.signals import Clause, Condition, Signals, Terms, single
from qimpute.model.qubit import WiredCircuit
from qimpute.runtime.kernels import kernel
from qimpute.tables.kinds.column import MISSING, TOP

# A node's fields. Its first child takes the rows with LOW <= signal <= HIGH; a leaf has no CHILD.
SIGNAL, LOW, HIGH, CHILD = range(4)

_sum_angles = kernel("sum_angles")


def _no_rows(width: int) -> IntMatrix:
    return np.empty((0, width), dtype=np.int32)


def _no_angles() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Forest:
    roots: IntMatrix = field(default_factory=lambda: np.empty(0, dtype=np.int32))
    nodes: IntMatrix = field(default_factory=lambda: _no_rows(4))
    angles: Floats = field(default_factory=_no_angles)

    def reach(self) -> Floats:
        """Returns the sum of each tree's lowest leaf, and that of its highest."""
        lows, highs = self.angles.tolist(), self.angles.tolist()
        # A node's children come after it.
        for node, child in reversed(list(enumerate(self.nodes[:, CHILD].tolist()))):
            if child:
                lows[node] = min(lows[child : child + 2])
                highs[node] = max(highs[child : child + 2])
        return np.array([lows, highs])[:, self.roots].sum(axis=1)

    def leaves(self) -> Iterator[tuple[Clause, float]]:
        nodes = self.nodes.tolist()
        pending: list[tuple[int, Clause]] = [(root, frozenset()) for root in self.roots.tolist()]
        while pending:
            node, path = pending.pop()
            signal, low, high, child = nodes[node]
            if not child:
                yield path, float(self.angles[node])
                continue
            # "At most t, or missing" is the same qubit as "above t", negated.
            negated = low == MISSING and high != MISSING
            bounds = (high + 1, TOP) if negated else (low, high)
            condition = Condition(signal, *bounds)
            pending.append((child, _narrowed(path, condition, not negated)))
            pending.append((child + 1, _narrowed(path, condition, negated)))


def _narrowed(path: Clause, condition: Condition, value: bool) -> Clause:
    """Add a condition to a path, and drop those that it makes redundant."""

    def is_implied(other: Condition, other_value: bool) -> bool:
        if other.signal != condition.signal:
            return False
        if value and other_value:
            return other.low <= condition.low and condition.high <= other.high
        if value:
            return other.high < condition.low or condition.high < other.low
        return not other_value and condition.low <= other.low and other.high <= condition.high

    return frozenset({*(item for item in path if not is_implied(*item)), (condition, value)})


@dataclass(frozen=True)
class AngleSum:
    """base + weighted registers + weighted products of two + one angle per level + trees.

    Rows of `registers` are (signal, width), of `products` (signal, width, signal, width), and of
    `levels` (signal, code), the last in ascending order. In a product, ~code in place of a width
    stands for the one bit "the signal is this code".
    """

    base: float
    registers: IntMatrix = field(default_factory=lambda: _no_rows(2))
    register_angles: Floats = field(default_factory=_no_angles)
    levels: IntMatrix = field(default_factory=lambda: _no_rows(2))
    level_angles: Floats = field(default_factory=_no_angles)
    products: IntMatrix = field(default_factory=lambda: _no_rows(4))
    product_angles: Floats = field(default_factory=_no_angles)
    forest: Forest = field(default_factory=Forest)

    def angles(self, signals: Signals) -> Floats:
        theta, forest = np.empty(len(signals)), self.forest
        _sum_angles(
            signals=signals.T,
            n_rows=len(signals),
            base=self.base,
            registers=self.registers,
            register_angles=self.register_angles,
            n_registers=len(self.registers),
            products=self.products,
            product_angles=self.product_angles,
            n_products=len(self.products),
            levels=self.levels,
            level_angles=self.level_angles,
            n_levels=len(self.levels),
            roots=forest.roots,
            n_trees=len(forest.roots),
            node_fields=forest.nodes,
            leaf_angles=forest.angles,
            n_nodes=len(forest.nodes),
            theta=theta,
        )
        return theta

    @property
    def has_trees(self) -> bool:
        return len(self.forest.roots) > 0

    def reach(self) -> Reach:
        # Each factor is written as (1 + u) times half its top, with u from -1 to 1. Adding up what
        # multiplies one u lets a product cancel against its factors' main effects.
        middle, swing, slopes = self.base, 0.0, defaultdict[tuple[int, int], float](float)
        linear = self.registers, self.register_angles
        for rows, angles in linear, (self.products, self.product_angles):
            for row, angle in zip(rows.tolist(), angles.tolist(), strict=True):
                factors = list(zip(row[::2], row[1::2], strict=True))
                size = angle * math.prod((2 ** max(width, 1) - 1) / 2 for _, width in factors)
                middle, swing = middle + size, swing + abs(size) * (len(factors) - 1)
                for factor in factors:
                    slopes[factor] += size
        swing += sum(map(abs, slopes.values()))
        ends = self.forest.reach() + np.array([middle - swing, middle + swing])
        for signal in np.unique(self.levels[:, 0]):
            own = self.level_angles[self.levels[:, 0] == signal]
            ends += own.min(initial=0), own.max(initial=0)
        return float(ends[0]), float(ends[1])

    def turned(self, angle: float) -> "AngleSum":
        return replace(self, base=self.base + angle)

    def with_register(self, signal: int, width: int, angle: float) -> "AngleSum":
        registers = np.vstack([self.registers, [signal, width]]).astype(np.int32)
        angles = np.append(self.register_angles, angle)
        return replace(self, registers=registers, register_angles=angles)

    def with_rules(self, forest: Forest, share: float, flat: float) -> "AngleSum":
        """`share` of this sum, the rest of the angle `flat`, and the forest."""
        return replace(
            self,
            base=share * self.base + (1 - share) * flat,
            register_angles=share * self.register_angles,
            level_angles=share * self.level_angles,
            product_angles=share * self.product_angles,
            forest=forest,
        )

    def terms(self) -> tuple[float, Terms]:
        """The same sum as rules: one per binary digit, pair of digits, level and leaf."""
        terms: Terms = defaultdict(float)
        for register, angle in zip(self.registers.tolist(), self.register_angles, strict=True):
            for clause, worth in _digits(*register):
                terms[clause] += angle * worth
        for pair, angle in zip(self.products.tolist(), self.product_angles, strict=True):
            for (first, a), (second, b) in product(_digits(*pair[:2]), _digits(*pair[2:])):
                terms[first | second] += angle * a * b
        for (signal, code), angle in zip(self.levels.tolist(), self.level_angles, strict=True):
            terms[single(Condition(signal, code, code))] += angle
        for clause, angle in self.forest.leaves():
            terms[clause] += angle
        base = self.base + terms.pop(frozenset(), 0.0)
        return base, {clause: float(angle) for clause, angle in terms.items() if angle}

    def wired(self) -> WiredCircuit:
        return WiredCircuit.from_terms(*self.terms())


def _digits(signal: int, width: int) -> list[tuple[Clause, int]]:
    """The bits of a factor, with what each is worth."""
    if width < 0:
        return [(single(Condition(signal, ~width, ~width)), 1)]
    return [(single(Condition(signal, digit=digit)), 2**digit) for digit in reversed(range(width))]
