"""Chained equations: each column in turn is refitted, and its gaps drawn from its circuits."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.bits.encoding import EncodedRows
from qimpute.draws.steps import step_for
from qimpute.fitting.budget import Budget
from qimpute.fitting.columns import fit_column
from qimpute.fitting.design import Design
from qimpute.fitting.learners import AdaptiveLearner, Learner
from qimpute.fitting.predictor import informative_predictors
from qimpute.fitting.screening import choose_sources
from qimpute.fitting.training_rows import training_rows
from qimpute.fitting.trees.boosting import Boosting
from qimpute.fitting.trees.splits import Growth
from qimpute.model.column_model import ColumnModel
from qimpute.quantum.backend import Backend
from qimpute.tables.cells import Cells
from qimpute.tables.plan import Plan

# The most features that one column of a wide table reads; it is refitted in every sweep.
_MAX_SCREENED = 24
# Early sweeps only have to leave the random start behind, which main effects do cheaply.
_SWEEPS_WITH_PRODUCTS = 4
_SWEEPS_WITH_RULES = 2
# Fewer and coarser trees than for point fills, as every chain grows them again.
DRAW_BOOSTING = Boosting(
    Growth(rate=0.3, first_leaves=8, max_leaves=32, min_rows=5, damping=5.0, patience=3),
    max_trees=60,
    feature_share=0.6,
    max_folds=1,
    effort=0,
    # A gain is at most 1, so draws never blend: only main effects carry the posterior's spread.
    blend_above_gain=1.0,
)


class Chain(NamedTuple):
    """By column position: the drawn values, their summary per sweep, and the last circuits."""

    drawn: dict[int, Floats]
    traces: dict[int, Floats]
    models: dict[int, ColumnModel]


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
        predictors = informative_predictors(plan.predictors, self.start)
        for position, predictor in predictors.items():
            self.start.completed(position)[self.start.observed(position) < 0] = predictor.typical
        sources = choose_sources(self.start, list(to_draw), list(predictors), _MAX_SCREENED)
        for position, chosen in chosen_sources.items():
            sources[position] = [at for at in chosen if at in predictors and at != position]
        sample = training_rows(plan, cells, seed)
        self.steps = {
            at: step_for(
                plan.columns[at],
                values[at],
                gaps,
                sample,
                Design(sources[at], predictors, estimates=False),
            )
            for at, gaps in to_draw.items()
        }

    def run(self, index: int, backend: Backend | None = None) -> Chain:
        rng = np.random.default_rng([self.seed, index, 1])
        rows = self.start.copy()
        chain = Chain({}, {position: np.empty(self.sweeps) for position in self.steps}, {})
        for position, step in self.steps.items():
            rows.overwrite(position, step.gaps, rng.choice(step.values, len(step.gaps)))
        for sweep in range(self.sweeps):
            learner, is_last = self._learner(sweep), sweep == self.sweeps - 1
            for position, step in self.steps.items():
                # Labels are arranged anew once the random start has been left behind.
                earlier = chain.models[position] if sweep > 1 else None
                known = rows.signals(step.design.sources, step.training)
                column, inputs = self.plan.columns[position], learner.inputs(step.design, known)
                model = fit_column(column, learner, inputs, step.values, rng, earlier)
                wanted = rows.signals(step.design.sources, step.gaps)
                drawn = step.draw(model, known, wanted, rng, backend if is_last else None)
                rows.overwrite(position, step.gaps, drawn)
                chain.drawn[position], chain.models[position] = drawn, model
                chain.traces[position][sweep] = step.summary(drawn)
        return chain

    def _learner(self, sweep: int) -> Learner:
        n_left = self.sweeps - sweep
        learner = AdaptiveLearner(
            boosting=DRAW_BOOSTING if n_left <= _SWEEPS_WITH_RULES else None,
            draws_angles=True,
            with_products=n_left <= _SWEEPS_WITH_PRODUCTS,
        )
        return learner.within(self.budget) if n_left == 1 else learner
