"""How some of a column's gaps are drawn from its circuits, by its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.label_tree import measured_labels
from qimpute.bits.readout import position_read_from
from qimpute.bits.signals import Signals
from qimpute.draws.donors import Donors, Spreads
from qimpute.draws.schedule import Case
from qimpute.fitting.design import Design
from qimpute.model.column_model import ColumnModel, LabelModel
from qimpute.quantum.backend import Backend
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.number_column import NumberColumn

# A number that a relation rules out is drawn again so often, and then moved to the nearest limit.
_REDRAWS = 12


class Step(ABC):
    """What every chain shares about one case of a column.

    Its circuits learn from `values`, which the column has in the rows `training`.
    """

    def __init__(
        self, column: Column, case: Case, training: Indices, values: Floats, design: Design
    ) -> None:
        self.column, self.case, self.design = column, case, design
        self.training, self.values = training, values

    @abstractmethod
    def samplers(self, model: ColumnModel, known: Signals, dice: "Dice") -> "SamplerFor":
        """`known` are the signals of the training rows."""


class Dice(NamedTuple):
    """Where a draw's randomness comes from."""

    rng: np.random.Generator
    backend: Backend | None = None


class Sampler(ABC):
    """A `Reader` that draws from one fitted model. Rows count within those that it was made for."""

    @abstractmethod
    def draw(self, rows: Indices) -> Floats: ...

    def numbers(self, at: int, rows: Indices, low: Floats, high: Floats) -> Floats:
        values = self.draw(rows)
        for _ in range(_REDRAWS):
            if not len(wrong := np.flatnonzero((values < low) | (values > high))):
                break
            values[wrong] = self.draw(rows[wrong])
        return values

    def labels(self, at: int, rows: Indices, allowed: Bits) -> Floats:
        return self.draw(rows)


# From the signals of the rows to draw, and how their errors compare with the training rows'.
SamplerFor: TypeAlias = Callable[[Signals, Spreads | None], Sampler]


class NumberStep(Step):
    """With `is_fine`, draws may fall between the observed values."""

    column: NumberColumn

    def __init__(
        self,
        column: NumberColumn,
        case: Case,
        training: Indices,
        values: Floats,
        design: Design,
        *,
        is_fine: bool,
    ) -> None:
        super().__init__(column, case, training, values, design)
        allowed = (values >= float(column.floor)) & (values <= float(column.ceiling))
        # Which of the training rows may give their value.
        self.donating = np.flatnonzero(allowed if allowed.any() else ~allowed)
        self.donors = Donors(column, values[self.donating], is_fine=is_fine)

    def samplers(self, model: ColumnModel, known: Signals, dice: Dice) -> SamplerFor:
        fitted = position_read_from(
            model.ask(known[self.donating])(0, np.arange(len(self.donating)))
        )

        def sampler_for(wanted: Signals, spreads: Spreads | None) -> Sampler:
            measured = position_read_from(
                model.ask(wanted, dice.backend)(0, np.arange(len(wanted)))
            )
            spreads = spreads and spreads._replace(of_donors=spreads.of_donors[self.donating])
            return _NumberSampler(self.donors, fitted, measured, spreads, dice.rng)

        return sampler_for


@dataclass
class _NumberSampler(Sampler):
    donors: Donors
    fitted: Floats
    wanted: Floats
    spreads: Spreads | None
    rng: np.random.Generator

    def draw(self, rows: Indices) -> Floats:
        spreads = self.spreads and self.spreads._replace(of_gaps=self.spreads.of_gaps[rows])
        return self.donors.draw(self.fitted, self.wanted[rows], self.rng, spreads)


class LabelStep(Step):
    def samplers(self, model: ColumnModel, known: Signals, dice: Dice) -> SamplerFor:
        assert isinstance(model, LabelModel)
        return lambda wanted, spreads: _LabelSampler(model, wanted, dice)


@dataclass
class _LabelSampler(Sampler):
    model: LabelModel
    wanted: Signals
    dice: Dice

    def draw(self, rows: Indices) -> Floats:
        (rng, backend), signals = self.dice, self.wanted[rows]
        if backend is not None:
            read = self.model.ask(signals, lambda *job: backend.draws(*job).astype(float))
            return measured_labels(self.model.tree, read, len(rows)).astype(float)
        ask = self.model.ask(signals)

        def toss(qubit: int, reaching: Indices) -> Floats:
            return (ask(qubit, reaching) > rng.random(len(reaching))).astype(float)

        return measured_labels(self.model.tree, toss, len(rows)).astype(float)

    def labels(self, at: int, rows: Indices, allowed: Bits) -> Floats:
        """A reading that is not allowed gives way to one among those that are."""
        codes = self.draw(rows)
        if len(wrong := np.flatnonzero(~allowed[np.arange(len(rows)), codes.astype(np.intp)])):
            chances = self.model.probabilities(self.wanted[rows[wrong]], self.dice.backend)
            sums = ((chances + 1e-12) * allowed[wrong]).cumsum(axis=1)
            codes[wrong] = (sums <= self.dice.rng.random((len(wrong), 1)) * sums[:, -1:]).sum(
                axis=1
            )
        return codes
