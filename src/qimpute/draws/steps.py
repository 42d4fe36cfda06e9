"""How some of a column's gaps are drawn from its circuits. `numbers` has the step for a number."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.label_tree import measured_labels
from qimpute.bits.signals import Signals, signals_at
from qimpute.draws.learners import fit_labels
from qimpute.draws.schedule import Case
from qimpute.fitting.design import Design
from qimpute.fitting.learners import Inputs, Learner
from qimpute.model.column_model import ColumnModel, LabelModel
from qimpute.quantum.backend import Backend
from qimpute.sampling.weights import weights_at
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn

# A number that a relation rules out is drawn again so often, and then moved to the nearest limit.
_REDRAWS = 12


class Dice(NamedTuple):
    """Where a draw's randomness comes from."""

    rng: np.random.Generator
    backend: Backend | None = None


class Examples(NamedTuple):
    """The rows that a column's circuits learn from, as they now stand in a chain."""

    signals: Signals
    values: Floats
    weights: Floats | None = None

    def take(self, rows: Indices) -> "Examples":
        if len(rows) == len(self.values):
            return self
        return Examples(
            signals_at(self.signals, rows), self.values[rows], weights_at(self.weights, rows)
        )


class Spreads(NamedTuple):
    """The likely size of each row's error, where that is known to differ."""

    of_examples: Floats
    of_gaps: Floats


class Sampler(ABC):
    """A `Reader` that draws from fitted circuits. Rows count within those that it was made for."""

    @abstractmethod
    def draw(self, rows: Indices) -> Floats:
        """A row that is given twice gets two draws."""

    def numbers(self, at: int, rows: Indices, low: Floats, high: Floats) -> Floats:
        values = self.draw(rows)
        for _ in range(_REDRAWS):
            if not len(wrong := np.flatnonzero((values < low) | (values > high))):
                break
            values[wrong] = self.draw(rows[wrong])
        return values

    def labels(self, at: int, rows: Indices, allowed: Bits) -> Floats:
        return self.draw(rows)


# From the signals of the rows to draw, and how their errors compare with the examples'.
SamplerFor: TypeAlias = Callable[[Signals, Spreads | None], Sampler]


class FittedStep(NamedTuple):
    models: list[ColumnModel]
    sampler: Sampler


class Step(ABC):
    """What every chain shares about one case of a column.

    Its circuits learn from the rows `training`, which may have survey `weights`.
    """

    def __init__(
        self, column: Column, case: Case, training: Indices, design: Design, weights: Floats | None
    ) -> None:
        self.column, self.case, self.design = column, case, design
        self.training, self.weights = training, weights

    @property
    @abstractmethod
    def n_qubits(self) -> int:
        """How many target qubits it fits, at most."""

    def inputs(self, examples: Examples) -> Inputs:
        return Inputs(self.design, examples.signals, weights=examples.weights)

    @abstractmethod
    def fit(
        self,
        learner: Learner,
        examples: Examples,
        wanted: Signals,
        dice: Dice,
        earlier: list[ColumnModel],
    ) -> FittedStep:
        """For the rows `wanted`. Labels stay arranged as in the `earlier` models, if any."""

    @abstractmethod
    def samplers(self, model: ColumnModel, examples: Examples, dice: Dice) -> SamplerFor:
        """For one model that was fitted to these examples."""


class LabelStep(Step):
    column: LabelColumn

    @property
    def n_qubits(self) -> int:
        return len(self.column.levels) - 1

    def fit(
        self,
        learner: Learner,
        examples: Examples,
        wanted: Signals,
        dice: Dice,
        earlier: list[ColumnModel],
    ) -> FittedStep:
        inputs, last = self.inputs(examples), earlier[-1] if earlier else None
        model = fit_labels(self.column, learner, inputs, examples.values, wanted, dice.rng, last)
        return FittedStep([model], LabelSampler(model, wanted, dice))

    def samplers(self, model: ColumnModel, examples: Examples, dice: Dice) -> SamplerFor:
        assert isinstance(model, LabelModel)
        return lambda wanted, spreads: LabelSampler(model, wanted, dice)


@dataclass
class LabelSampler(Sampler):
    model: LabelModel
    wanted: Signals
    dice: Dice

    def draw(self, rows: Indices) -> Floats:
        (rng, backend), signals = self.dice, signals_at(self.wanted, rows)
        if backend is not None:
            read = self.model.ask(signals, lambda *job: backend.draws(*job).astype(float))
            return measured_labels(self.model.tree, read, len(rows)).astype(float)
        ask = self.model.ask(signals)

        def toss(qubit: int, reaching: Indices) -> Floats:
            return (ask(qubit, reaching) > rng.random(len(reaching))).astype(float)

        return measured_labels(self.model.tree, toss, len(rows)).astype(float)

    def chances(self, rows: Indices) -> Floats:
        """Rows by labels. None is quite zero, so that any label can be chosen if it must be."""
        return self.model.probabilities(signals_at(self.wanted, rows), self.dice.backend) + 1e-12

    def labels(self, at: int, rows: Indices, allowed: Bits) -> Floats:
        """A reading that is not allowed gives way to one among those that are."""
        codes = self.draw(rows)
        if len(wrong := np.flatnonzero(~allowed[np.arange(len(rows)), codes.astype(np.intp)])):
            codes[wrong] = one_of_each(self.chances(rows[wrong]) * allowed[wrong], self.dice.rng)
        return codes


def one_of_each(weights: Floats, rng: np.random.Generator) -> Indices:
    """Per row, the position of one entry, chosen in proportion to its weight."""
    sums = weights.cumsum(axis=1)
    return (sums <= rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)
