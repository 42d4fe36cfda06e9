"""Choosing a small circuit's inputs and rules, by forward selection on a wanted angle.

A new rule is an earlier one with one more control, as in Friedman's MARS. Each round scores all
such rules roughly, with one matrix product, and chooses among the best by exact least squares.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.signals import Clause, Condition, Signals, bit_matrix
from qimpute.ties import best_first, first_best

# A round takes up to so many rules, from shortlists of this length.
_RULES_PER_ROUND, _SHORTLIST = 24, 40
# Inputs are bought over at least so many rounds, so that later ones answer what is then left.
_BUYING_ROUNDS = 8
# A rule must remove this share of the squared error of a fill.
_MIN_GAIN = 3e-4
# It must also remove as much as this many rows leave on average; the best of many does by chance.
_CHANCE_GAIN = 6
# A rule whose rows differ from a sum of the others by less than this adds nothing new.
_MIN_NORM = 0.25


class Room(NamedTuple):
    rules: int
    inputs: int
    # Per rule.
    controls: int


class _Candidates(NamedTuple):
    """Each is a rule, `parents`, with the further control that `inputs` have `values`."""

    parents: Indices
    inputs: Indices
    values: Bits


def select_rules(
    conditions: list[Condition], signals: Signals, wanted: Floats, noise: float, room: Room
) -> list[Clause]:
    """Returns rules, the most useful first. `noise` is the variance that `wanted` leaves."""
    if not (conditions and room.rules and room.inputs):
        return []
    selection = _Selection(conditions, signals, wanted, noise, room)
    while len(selection.clauses) <= room.rules and selection.take_best(selection.shortlist()):
        pass
    return selection.clauses[1:]


class _Selection:
    """Rule 0 has no controls. Matrices have a line per input or rule, and a column per row."""

    def __init__(
        self,
        conditions: list[Condition],
        signals: Signals,
        wanted: Floats,
        noise: float,
        room: Room,
    ) -> None:
        self.conditions, self.room, self.noise = conditions, room, noise * len(wanted)
        self.bits = bit_matrix(conditions, np.asfortranarray(signals)).T.astype(np.float32)
        self.is_bought = np.zeros(len(conditions), dtype=bool)
        self.clauses: list[Clause] = [frozenset()]
        self.residuals = (wanted - wanted.mean()).astype(np.float32)
        # Where each rule holds, and an orthonormal basis of the same.
        self.holds, self.basis = np.empty((2, room.rules + 1, len(wanted)), dtype=np.float32)
        self.holds[0], self.basis[0] = 1, len(wanted) ** -0.5
        # The rows on which a rule holds, and those on which an input is 1 as well.
        self.sizes, self.shared = np.array([len(wanted)]), self.bits.sum(axis=1)[None]

    def shortlist(self) -> _Candidates:
        sums = (self.holds[: len(self.clauses)] * self.residuals) @ self.bits.T
        spreads = self.shared * (1 - self.shared / self.sizes[:, None])
        gains = sums**2 / np.maximum(spreads, 0.5)
        gains[[len(clause) >= self.room.controls for clause in self.clauses]] = 0
        lists = [
            _largest(gains * self.is_bought, _SHORTLIST),
            _largest(gains[0], _SHORTLIST),
            _largest(gains * ~self.is_bought, _SHORTLIST // 2),
        ]
        parents, inputs = np.divmod(np.unique(np.concatenate(lists)), len(self.conditions))
        # Beside its parent, either side of a split does the same. The smaller is the exception.
        values = (parents == 0) | (2 * self.shared[parents, inputs] <= self.sizes[parents])
        return _Candidates(parents, inputs, values)

    def take_best(self, candidates: _Candidates) -> bool:
        """Adds the best of the candidates, and returns whether any was worth taking."""
        parents, inputs, values = candidates
        if not len(parents):
            return False
        holds = self.holds[parents] * (self.bits[inputs] == values[:, None])
        basis = self.basis[: len(self.clauses)]
        novel = holds - (holds @ basis.T) @ basis
        taken, factor = self._forward(novel, inputs)
        if not taken:
            return False
        new = slice(len(self.clauses), len(self.clauses) + len(taken))
        self.holds[new] = holds[taken]
        self.basis[new] = np.linalg.inv(factor).astype(np.float32) @ novel[taken]
        self.residuals -= (self.basis[new] @ self.residuals) @ self.basis[new]
        self.sizes = np.append(self.sizes, self.holds[new].sum(axis=1))
        self.shared = np.vstack([self.shared, self.holds[new] @ self.bits.T])
        for k in taken:
            control = self.conditions[inputs[k]], bool(values[k])
            self.clauses.append(self.clauses[parents[k]] | {control})
        if self.is_bought.sum() == self.room.inputs < len(self.conditions):
            self._drop_unbought()
        return True

    def _forward(self, novel: NDArray[np.float32], inputs: Indices) -> tuple[list[int], Floats]:
        """Choose by gain per share of the room; also give the chosen lines' Cholesky factor."""
        room, is_bought = self.room, self.is_bought
        products = (novel @ novel.T).astype(float)
        overlaps, norms = (novel @ self.residuals).astype(float), products.diagonal().copy()
        squares, n_rows = float(self.residuals @ self.residuals), len(self.residuals)
        most_bought = is_bought.sum() + max(room.inputs // _BUYING_ROUNDS, 1)
        n_steps = min(_RULES_PER_ROUND, room.rules + 1 - len(self.clauses))
        directions, taken = np.empty((n_steps, len(novel))), []
        for step in range(n_steps):
            gains = overlaps**2 / np.maximum(norms, _MIN_NORM)
            bar = max(_MIN_GAIN * (self.noise + squares), _CHANCE_GAIN * squares / n_rows, 1e-10)
            usable = (norms > _MIN_NORM) & (gains > bar)
            usable &= is_bought[inputs] | (is_bought.sum() < room.inputs)
            costs = 1 / room.rules + ~is_bought[inputs] / room.inputs
            best = first_best(np.where(usable, gains / costs, 0))
            if not usable[best] or (not is_bought[inputs[best]] and is_bought.sum() == most_bought):
                break
            taken.append(best)
            is_bought[inputs[best]] = True
            length = np.sqrt(norms[best])
            explained = directions[:step, best] @ directions[:step]
            directions[step] = (products[best] - explained) / length
            squares -= gains[best]
            overlaps -= directions[step] * overlaps[best] / length
            norms -= directions[step] ** 2
        return taken, np.tril(directions[: len(taken), taken].T)

    def _drop_unbought(self) -> None:
        kept = np.flatnonzero(self.is_bought)
        self.conditions = [self.conditions[at] for at in kept]
        self.bits, self.shared = self.bits[kept], self.shared[:, kept]
        self.is_bought = self.is_bought[kept]


def _largest(values: NDArray[np.floating], count: int) -> Indices:
    """The flat places of the largest positive values."""
    places = np.flatnonzero(values > 0)
    return places[best_first(values.ravel()[places], count)]
