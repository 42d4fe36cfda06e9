"""Chained equations: each column in turn is refitted, and its gaps drawn from its circuits."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Floats
from qimpute.bits.conditions import Signals
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.label_tree import measured_labels
from qimpute.bits.readout import angle_of
from qimpute.draws.donors import Donors
from qimpute.fitting.budget import Budget
from qimpute.fitting.design import Design
from qimpute.fitting.learners import Recipe, fit_column, training_rows
from qimpute.fitting.predictor import Predictor
from qimpute.fitting.screening import choose_sources
from qimpute.fitting.trees.boosting import Boosting
from qimpute.fitting.trees.splits import Growth
from qimpute.model.column_model import ColumnModel
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import NumberColumn
from qimpute.tables.plan import Plan

if TYPE_CHECKING:
    from qimpute.quantum.backend import Backend

# The most features that one column of a wide table reads; it is refitted in every sweep.
_MAX_SCREENED = 24
_SWEEPS_WITH_PRODUCTS = 4
_SWEEPS_WITH_RULES = 2
BOOSTING = Boosting(
    Growth(rate=0.3, first_leaves=8, max_leaves=32, min_rows=5, damping=5.0, patience=3),
    max_trees=60,
    feature_share=0.6,
    max_folds=1,
    effort=0,
    nonlinear=1.0,
)


class Chain(NamedTuple):
    """By column position: the drawn values, their summary per sweep, and the last circuits."""

    drawn: dict[int, Floats]
    traces: dict[int, Floats]
    models: dict[int, ColumnModel]


class _Step(NamedTuple):
    """What every chain shares about one column."""

    gaps: NDArray[np.intp]
    training: NDArray[np.intp]
    values: Floats
    design: Design
    # Which of the training rows may give their value; None for a label.
    donating: NDArray[np.intp] | None
    donors: Donors | None


class ChainedEquations:
    """`to_draw` marks the gaps to draw, and `chosen_sources` are predictors that the user gave."""

    def __init__(
        self,
        plan: Plan,
        cells: Sequence[Cells],
        to_draw: Mapping[int, Bits],
        chosen_sources: Mapping[int, Sequence[int]],
        budget: Budget,
        sweeps: int,
        seed: int,
    ) -> None:
        self.plan, self.budget, self.sweeps, self.seed = plan, budget, sweeps, seed
        values = {at: column.values(cells[at]) for at, column in plan.columns.items()}
        self.start = EncodedRows(plan.columns, values)
        predictors = Predictor.informative(plan.predictors, self.start)
        for position, predictor in predictors.items():
            self.start.completed(position)[self.start.observed(position) < 0] = predictor.typical
        sources = choose_sources(self.start, list(to_draw), list(predictors), _MAX_SCREENED)
        for position, chosen in chosen_sources.items():
            sources[position] = [at for at in chosen if at in predictors and at != position]
        sample = training_rows(plan, cells, np.random.default_rng(seed))
        self.steps = {
            at: self._step(at, values[at], gaps, sample, Design(sources[at], predictors, False))
            for at, gaps in to_draw.items()
        }

    def _step(
        self, position: int, values: Floats, gaps: Bits, sample: NDArray[np.intp], design: Design
    ) -> _Step:
        column, training = self.plan.columns[position], sample[~np.isnan(values[sample])]
        values, donating, donors = values[training], None, None
        if isinstance(column, NumberColumn):
            allowed = (values >= float(column.floor)) & (values <= float(column.ceiling))
            donating = np.flatnonzero(allowed if allowed.any() else ~allowed)
            donors = Donors(values[donating], angle_of(column.positions(values[donating])))
        return _Step(np.flatnonzero(gaps), training, values, design, donating, donors)

    def run(self, index: int, backend: "Backend | None" = None) -> Chain:
        rng = np.random.default_rng([self.seed, index, 1])
        rows = self.start.copy()
        chain = Chain({}, {position: np.empty(self.sweeps) for position in self.steps}, {})
        for position, step in self.steps.items():
            rows.overwrite(position, step.gaps, rng.choice(step.values, len(step.gaps)))
        for sweep in range(self.sweeps):
            is_last = sweep == self.sweeps - 1
            boosting = BOOSTING if sweep >= self.sweeps - _SWEEPS_WITH_RULES else None
            recipe = Recipe(
                boosting,
                self.budget if is_last else Budget(),
                True,
                sweep >= self.sweeps - _SWEEPS_WITH_PRODUCTS,
            )
            for position, step in self.steps.items():
                # Labels are arranged anew once the random start has been left behind.
                tree = chain.models[position].tree if sweep > 1 else None
                known = rows.signals(step.design.sources, step.training)
                column = self.plan.columns[position]
                model = fit_column(column, step.design, known, step.values, recipe, rng, tree)
                wanted = rows.signals(step.design.sources, step.gaps)
                drawn = _draw(model, step, known, wanted, rng, backend if is_last else None)
                rows.overwrite(position, step.gaps, drawn)
                chain.drawn[position], chain.models[position] = drawn, model
                chain.traces[position][sweep] = _summary(step, drawn)
        return chain


def _draw(
    model: ColumnModel,
    step: _Step,
    known: Signals,
    wanted: Signals,
    rng: np.random.Generator,
    backend: "Backend | None",
) -> Floats:
    if step.donors is not None:
        fitted = model.ask(known[step.donating])(0, np.arange(len(step.donors.index)))
        measured = model.ask(wanted, backend and backend.probabilities)(0, np.arange(len(wanted)))
        return step.donors.draw(np.arcsin(np.sqrt(fitted)), np.arcsin(np.sqrt(measured)), rng)
    if backend is not None:
        read = model.ask(wanted, lambda circuit, bits: backend.draws(circuit, bits).astype(float))
        return measured_labels(model.tree, read, len(wanted)).astype(float)
    ask = model.ask(wanted)

    def toss(qubit: int, rows: NDArray[np.intp]) -> Floats:
        return (ask(qubit, rows) > rng.random(len(rows))).astype(float)

    return measured_labels(model.tree, toss, len(wanted)).astype(float)


def _summary(step: _Step, drawn: Floats) -> float:
    """The mean of the drawn numbers, or the share of the commonest label."""
    if step.donors is not None:
        return float((drawn / len(drawn)).sum())
    return float(np.mean(drawn == np.bincount(step.values.astype(np.intp)).argmax()))
