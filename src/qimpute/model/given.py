"""One distribution per row, given its other cells. Fills, quantiles and draws all read it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.label_tree import Ask, label_probabilities, likeliest_labels, measured_labels
from qimpute.bits.signals import Signals
from qimpute.model.spread import SCORES, Spread, blend
from qimpute.quantum.backend import Backend
from qimpute.tables.allowed import ANYTHING, Allowed

if TYPE_CHECKING:
    from qimpute.model.column_model import LabelModel, NumberModel, Runner

# Added to every chance, so that any label or part can be chosen if no other is allowed.
_LEAST_CHANCE = 1e-12
# The levels nearest to 0 and 1 that still have a finite normal score.
_LEVELS = 1e-16, 1 - 1e-16
_SPACING = SCORES[1] - SCORES[0]


class Given(ABC):
    """A distribution per row. Methods take `rows`, which may repeat, and an `allowed` for each."""

    def __init__(self, signals: Signals, runner: "Runner | None") -> None:
        self._signals, self._runner = signals, runner

    def _rows(self, rows: Indices | None) -> Indices:
        return np.arange(len(self._signals)) if rows is None else rows

    @abstractmethod
    def best(self, allowed: Allowed = ANYTHING, rows: Indices | None = None) -> Floats:
        """The expected number, or the likeliest label."""

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, allowed: Allowed = ANYTHING, rows: Indices | None = None
    ) -> Floats:
        """One valid value per row."""


class GivenLabel(Given):
    def __init__(self, model: "LabelModel", signals: Signals, runner: "Runner | None") -> None:
        super().__init__(signals, runner)
        self._model = model

    @cached_property
    def _ask(self) -> Ask:
        ask = self._model.ask(self._signals, self._runner)
        if self._runner is None:
            return ask
        # Every qubit on every row: what is measured is then known before any answer is.
        shares = [ask(qubit, self._rows(None)) for qubit in range(len(self._model.qubits))]
        return lambda qubit, rows: shares[qubit][rows]

    def chances(self, rows: Indices | None = None) -> Floats:
        """Rows by labels."""
        model, chosen = self._model, self._rows(rows)
        n_labels = len(model.column.levels)
        chances = label_probabilities(model.tree, _on(self._ask, chosen), len(chosen), n_labels)
        if model.posterior:
            return model.posterior.varied_chances(chances, self._signals[chosen])
        return chances

    @cached_property
    def _likeliest(self) -> Floats:
        return likeliest_labels(self._model.tree, self._ask, len(self._signals)).astype(float)

    def best(self, allowed: Allowed = ANYTHING, rows: Indices | None = None) -> Floats:
        rows = self._rows(rows)
        codes = self._likeliest[rows]
        if len(wrong := ruled_out(codes, allowed)):
            codes[wrong] = self._weights(allowed.take(wrong), rows[wrong]).argmax(axis=1)
        return codes

    def draw(
        self, rng: np.random.Generator, allowed: Allowed = ANYTHING, rows: Indices | None = None
    ) -> Floats:
        """One shot per qubit, and a choice among the allowed labels if those lead to another."""
        model, rows, backend = self._model, self._rows(rows), self._runner
        if model.posterior:
            return one_of_each(self._weights(allowed, rows), rng).astype(float)

        def toss(qubit: int, reaching: Indices) -> Floats:
            return (self._ask(qubit, reaching) > rng.random(len(reaching))).astype(float)

        shot: Ask = toss
        if isinstance(backend, Backend):
            shot = model.ask(self._signals, lambda *job: backend.draws(*job).astype(float))
        codes = measured_labels(model.tree, _on(shot, rows), len(rows)).astype(float)
        if len(wrong := ruled_out(codes, allowed)):
            codes[wrong] = one_of_each(self._weights(allowed.take(wrong), rows[wrong]), rng)
        return codes

    def _weights(self, allowed: Allowed, rows: Indices) -> Floats:
        weights = self.chances(rows) + _LEAST_CHANCE
        return weights if allowed.labels is None else weights * allowed.labels


class GivenNumber(Given):
    """A number's distribution per row. All methods but `best` need a model with a `spread`."""

    def __init__(self, model: "NumberModel", signals: Signals, runner: "Runner | None") -> None:
        super().__init__(signals, runner)
        self._model, self._column = model, model.column
        self._positions = model.positions(signals, runner)

    def best(self, allowed: Allowed = ANYTHING, rows: Indices | None = None) -> Floats:
        positions = self._positions if rows is None else self._positions[rows]
        return self._column.at(self._column.squeezed(positions)).clip(allowed.low, allowed.high)

    def cdf(self, values: Floats | float, rows: Indices | None = None) -> Floats:
        """The chance of a value up to these, before it is rounded or held to any limits."""
        rows = self._rows(rows)
        values = np.broadcast_to(values, len(rows))
        low, high = (wall[rows] for wall in self._walls)
        levels = (values >= high).astype(float)
        inside = np.flatnonzero((low <= values) & (values < high))
        if not len(inside):
            return levels
        values, rows, parts = values[inside], rows[inside], self._spread.parts
        if not parts:
            levels[inside] = self._levels_of(values, 0 * rows, rows)
            return levels
        own = parts.of(values).astype(np.intp)
        shares = self._levels_of(values, own, rows) * (values >= parts.lows[own])
        shares[values >= parts.highs[own]] = 1
        levels[inside] = self._sums[rows, own] - (1 - shares) * self._chances[rows, own]
        return levels

    def quantiles(self, levels: Floats, allowed: Allowed = ANYTHING) -> Floats:
        """Rows by levels."""
        rows = self._rows(None).repeat(len(levels))
        values = self._inverse(np.tile(levels, len(self._signals)), allowed.take(rows), rows)
        return values.reshape(-1, len(levels))

    def draw(
        self, rng: np.random.Generator, allowed: Allowed = ANYTHING, rows: Indices | None = None
    ) -> Floats:
        rows = self._rows(rows)
        return self._inverse(rng.random(len(rows)), allowed, rows)

    def _inverse(self, levels: Floats, allowed: Allowed, rows: Indices) -> Floats:
        """The values at these levels of what the support and `allowed` leave of a distribution."""
        first, last = (end[rows] for end in self._levels_of_support)
        if allowed is not ANYTHING:
            low, high = self._levels_between(allowed.low, allowed.high, rows)
            first, last = np.clip(first, low, high), np.clip(last, low, high)
        levels, (lows, highs) = blend(first, last, levels), (wall[rows] for wall in self._walls)
        chosen = np.zeros_like(rows)
        if parts := self._spread.parts:
            chosen = (self._sums[rows, :-1] <= levels[:, None]).sum(axis=1)
            levels = 1 - (self._sums[rows, chosen] - levels) / self._chances[rows, chosen]
            lows, highs = (it.clip(parts.lows[chosen], parts.highs[chosen]) for it in (lows, highs))
        values = self._values_at(levels, chosen, rows).clip(lows, highs).clip(*allowed[:2])
        return self._spread.support.nearest(self._column, values)

    @cached_property
    def _levels_of_support(self) -> list[Floats]:
        support = self._spread.support
        return self._levels_between(float(support.floor), float(support.ceiling), self._rows(None))

    def _levels_between(
        self, low: Floats | float, high: Floats | float, rows: Indices
    ) -> list[Floats]:
        """The levels between which a value is rounded to one within the limits."""
        column = self._column
        margin = (self._spread.support.multiple or column.grain * column.quantity_unit) / 2
        with np.errstate(over="ignore"):
            below, above = np.nextafter(low - margin, -np.inf), high + margin
            return [self.cdf(below, rows), self.cdf(above, rows)]

    @property
    def _spread(self) -> Spread:
        assert self._model.spread
        return self._model.spread

    @cached_property
    def _walls(self) -> list[Floats]:
        return self._spread.walls(self._column, self._positions)

    @cached_property
    def _knots(self) -> Floats:
        knots = self._spread.knots(self._column, self._positions, self._signals, self._runner)
        posterior = self._model.posterior
        return posterior.varied_knots(knots, self._signals) if posterior else knots

    @cached_property
    def _chances(self) -> Floats:
        """Rows by parts."""
        assert self._spread.chooser
        chooser = replace(self._spread.chooser, posterior=self._model.posterior)
        chances = chooser.given(self._signals, self._runner).chances() + _LEAST_CHANCE
        return chances / chances.sum(axis=1, keepdims=True)

    @cached_property
    def _sums(self) -> Floats:
        return self._chances.cumsum(axis=1)

    def _values_at(self, levels: Floats, parts: Indices, rows: Indices) -> Floats:
        """Returns the values at these levels. A curve is piecewise linear in the normal score."""
        from scipy.special import ndtri  # Late, as SciPy would slow the start of every command.

        places = (ndtri(levels.clip(*_LEVELS)) - SCORES[0]) / _SPACING
        below = places.astype(np.intp).clip(0, len(SCORES) - 2)
        cells = (parts * len(self._signals) + rows) * len(SCORES) + below
        positions = blend(self._knots.take(cells), self._knots.take(cells + 1), places - below)
        return self._spread.values_at(self._column, positions)

    def _levels_of(self, values: Floats, parts: Indices, rows: Indices) -> Floats:
        """The inverse of `_values_at`."""
        from scipy.special import ndtr

        positions, knots = self._column.free_positions(values), self._knots[parts, rows]
        each, below = np.arange(len(rows)), (knots[:, 1:-1] <= positions[:, None]).sum(axis=1)
        start, stop = knots[each, below], knots[each, below + 1]
        places = below + (positions - start) / np.maximum(stop - start, 1e-15)
        return np.asarray(ndtr(SCORES[0] + _SPACING * places))


def _on(ask: Ask, rows: Indices) -> Ask:
    return lambda qubit, among: ask(qubit, rows[among])


def ruled_out(codes: Floats, allowed: Allowed) -> Indices:
    """The rows whose label is not allowed."""
    if allowed.labels is None:
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(~allowed.labels[np.arange(len(codes)), codes.astype(np.intp)])


def one_of_each(weights: Floats, rng: np.random.Generator) -> Indices:
    """Per row, the position of one entry, chosen in proportion to its weight."""
    sums = weights.cumsum(axis=1)
    return (sums <= rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)
