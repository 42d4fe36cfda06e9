"""How one column's gaps are drawn from its circuits, by its kind."""

from abc import ABC, abstractmethod

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.label_tree import measured_labels
from qimpute.bits.readout import angle_of
from qimpute.bits.signals import Signals
from qimpute.draws.donors import Donors
from qimpute.fitting.design import Design
from qimpute.model.column_model import ColumnModel, LabelModel
from qimpute.quantum.backend import Backend
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.number_column import NumberColumn


class Step(ABC):
    """What every chain shares about one column. It learns from `values`, in the rows `training`."""

    def __init__(self, gaps: Indices, training: Indices, values: Floats, design: Design) -> None:
        self.gaps, self.training, self.values, self.design = gaps, training, values, design

    @abstractmethod
    def draw(
        self,
        model: ColumnModel,
        known: Signals,
        wanted: Signals,
        rng: np.random.Generator,
        backend: Backend | None,
    ) -> Floats:
        """A value for each row of `wanted`. `known` are the training rows' signals."""

    @abstractmethod
    def summary(self, drawn: Floats) -> float:
        """One number that shows whether a chain has settled."""


class NumberStep(Step):
    def __init__(
        self, column: NumberColumn, gaps: Indices, training: Indices, values: Floats, design: Design
    ) -> None:
        super().__init__(gaps, training, values, design)
        allowed = (values >= float(column.floor)) & (values <= float(column.ceiling))
        # Which of the training rows may give their value.
        self.donating = np.flatnonzero(allowed if allowed.any() else ~allowed)
        given = values[self.donating]
        self.donors = Donors(given, angle_of(column.positions(given)))

    def draw(
        self,
        model: ColumnModel,
        known: Signals,
        wanted: Signals,
        rng: np.random.Generator,
        backend: Backend | None,
    ) -> Floats:
        fitted = model.ask(known[self.donating])(0, np.arange(len(self.donating)))
        measured = model.ask(wanted, backend)(0, np.arange(len(wanted)))
        return self.donors.draw(np.arcsin(np.sqrt(fitted)), np.arcsin(np.sqrt(measured)), rng)

    def summary(self, drawn: Floats) -> float:
        """The mean. Dividing first keeps the sum of huge numbers finite."""
        return float((drawn / len(drawn)).sum())


class LabelStep(Step):
    def draw(
        self,
        model: ColumnModel,
        known: Signals,
        wanted: Signals,
        rng: np.random.Generator,
        backend: Backend | None,
    ) -> Floats:
        assert isinstance(model, LabelModel)
        if backend is not None:
            read = model.ask(wanted, lambda *job: backend.draws(*job).astype(float))
            return measured_labels(model.tree, read, len(wanted)).astype(float)
        ask = model.ask(wanted)

        def toss(qubit: int, rows: Indices) -> Floats:
            return (ask(qubit, rows) > rng.random(len(rows))).astype(float)

        return measured_labels(model.tree, toss, len(wanted)).astype(float)

    def summary(self, drawn: Floats) -> float:
        """The share of the commonest label."""
        return float(np.mean(drawn == np.bincount(self.values.astype(np.intp)).argmax()))


def step_for(column: Column, values: Floats, gaps: Bits, sample: Indices, design: Design) -> Step:
    training = sample[~np.isnan(values[sample])]
    shared = np.flatnonzero(gaps), training, values[training], design
    return NumberStep(column, *shared) if isinstance(column, NumberColumn) else LabelStep(*shared)
