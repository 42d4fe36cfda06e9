"""The adaptive ansatz in the form that is quick to evaluate; `program` spells out its gates."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from numpy.typing import NDArray

from qimpute.circuit.closed_form import Floats
from qimpute.fitting.conditions import (
    MISSING,
    TOP,
    Clause,
    Condition,
    Program,
    Signals,
    Terms,
    single,
)
from qimpute.fitting.jit import kernel

Table = NDArray[np.int32]

# A node's fields. Its first child takes the rows with LOW <= signal <= HIGH; a leaf has no CHILD.
SIGNAL, LOW, HIGH, CHILD = range(4)


def _no_rows(width: int) -> Table:
    return np.empty((0, width), dtype=np.int32)


def _no_angles() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Forest:
    roots: Table = field(default_factory=lambda: np.empty(0, dtype=np.int32))
    nodes: Table = field(default_factory=lambda: _no_rows(4))
    angles: Floats = field(default_factory=_no_angles)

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
            condition = (
                Condition(signal, high + 1, TOP) if negated else Condition(signal, low, high)
            )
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
    `levels` (signal, code), the last in ascending order.
    """

    base: float
    registers: Table = field(default_factory=lambda: _no_rows(2))
    register_angles: Floats = field(default_factory=_no_angles)
    levels: Table = field(default_factory=lambda: _no_rows(2))
    level_angles: Floats = field(default_factory=_no_angles)
    products: Table = field(default_factory=lambda: _no_rows(4))
    product_angles: Floats = field(default_factory=_no_angles)
    forest: Forest = field(default_factory=Forest)

    def angles(self, signals: Signals) -> Floats:
        theta = np.full(len(signals), self.base)
        groups = np.flatnonzero(np.diff(self.levels[:, 0], prepend=-1, append=-1))
        _add_terms(
            theta,
            np.ascontiguousarray(signals),
            self.registers,
            self.register_angles,
            self.products,
            self.product_angles,
            groups,
            self.levels,
            self.level_angles,
            self.forest.roots,
            self.forest.nodes,
            self.forest.angles,
        )
        return theta

    def terms(self) -> tuple[float, Terms]:
        """The same sum as rules: one per binary digit, pair of digits, level and leaf."""
        terms: Terms = defaultdict(float)
        for (signal, width), angle in zip(
            self.registers.tolist(), self.register_angles, strict=True
        ):
            for digit in reversed(range(width)):
                terms[single(Condition(signal, digit=digit))] += angle * 2**digit
        for (first, first_width, second, second_width), angle in zip(
            self.products.tolist(), self.product_angles, strict=True
        ):
            for i, j in product(range(first_width), range(second_width)):
                clause = single(Condition(first, digit=i)) | single(Condition(second, digit=j))
                terms[clause] += angle * 2 ** (i + j)
        for (signal, code), angle in zip(self.levels.tolist(), self.level_angles, strict=True):
            terms[single(Condition(signal, code, code))] += angle
        for clause, angle in self.forest.leaves():
            terms[clause] += angle
        base = self.base + terms.pop(frozenset(), 0.0)
        return base, {clause: float(angle) for clause, angle in terms.items() if angle}

    def program(self) -> Program:
        return Program.from_terms(*self.terms())


@kernel
def _add_terms(
    theta: Floats,
    signals: Signals,
    registers: Table,
    register_angles: Floats,
    products: Table,
    product_angles: Floats,
    groups: NDArray[np.int64],
    levels: Table,
    level_angles: Floats,
    roots: Table,
    nodes: Table,
    leaf_angles: Floats,
) -> None:
    # Row by row and not with BLAS, whose rounding depends on the batch.
    for row in range(len(signals)):
        total = 0.0
        for k in range(len(registers)):
            total += register_angles[k] * signals[row, registers[k, 0]]
        for k in range(len(products)):
            total += product_angles[k] * signals[row, products[k, 0]] * signals[row, products[k, 2]]
        for group in range(len(groups) - 1):
            first, count = groups[group], groups[group + 1] - groups[group]
            code = signals[row, levels[first, 0]]
            while count > 1:
                half = count >> 1
                first += half * (levels[first + half, 1] <= code)
                count -= half
            total += level_angles[first] * (levels[first, 1] == code)
        theta[row] += total
    for tree in range(len(roots)):
        for row in range(len(signals)):
            node = roots[tree]
            while nodes[node, CHILD]:
                value = signals[row, nodes[node, SIGNAL]]
                outside = (value < nodes[node, LOW]) | (value > nodes[node, HIGH])
                node = nodes[node, CHILD] + outside
            theta[row] += leaf_angles[node]
