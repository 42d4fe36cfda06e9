"""Chained equations: each column in turn is refitted, and its gaps drawn from its circuits."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.encoding import EncodedRows
from qimpute.draws.neighbours import AmongNeighbours
from qimpute.draws.schedule import Case, schedule
from qimpute.draws.state import ChainState
from qimpute.draws.steps import Dice, LabelStep, NumberStep, Sampler, Step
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
from qimpute.model.table_rows import known_neighbourhood
from qimpute.model.valid_cells import Completion, GivenValues
from qimpute.quantum.backend import Backend
from qimpute.tables.cells import Cells
from qimpute.tables.companions import excess_missing
from qimpute.tables.kinds.names import LABEL_KINDS
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.plan import Plan
from qimpute.tables.relations.settling import Settling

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
    """By column position: its gaps' values, their summary per sweep, and its last circuits."""

    drawn: dict[int, Floats]
    traces: dict[int, Floats]
    models: dict[int, list[ColumnModel]]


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
        self.to_draw, observed = to_draw, plan.values(cells)
        self.absent = absent_cells(plan, cells, to_draw)
        self.neighbourhood = hood = (
            known_neighbourhood(plan, cells, self.absent) if plan.structure else None
        )
        self.values = values = (
            hood.values if hood else Completion(plan, observed, {}, self.absent).known
        )
        self.start = EncodedRows(plan.columns, values)
        self.predictors = predictors = informative_predictors(plan.predictors, self.start)
        for position, predictor in predictors.items():
            self.start.completed(position)[self.start.observed(position) < 0] = predictor.typical
        sources = choose_sources(self.start, list(to_draw), list(predictors), _MAX_SCREENED)
        for position, chosen in chosen_sources.items():
            sources[position] = [at for at in chosen if at in predictors and at != position]
        sample = training_rows(plan, cells, seed)
        self.open = {at: gaps & np.isnan(values[at]) for at, gaps in to_draw.items()}
        self.steps = {
            at: [self._step(at, case, sample, sources[at], observed) for case in cases]
            for at, cases in schedule(plan.relations, self.open, plan.structure.constants).items()
        }
        self._among = {
            step: AmongNeighbours(hood, at, step, predictors, np.random.default_rng([seed, at, 3]))
            for at, steps in self.steps.items()
            for step in steps
            if hood
        }
        self._commonest = {
            at: np.bincount(values[at][~np.isnan(values[at])].astype(np.intp)).argmax()
            for at in to_draw
            if plan.columns[at].kind in LABEL_KINDS
        }
        self._nearby = {
            step: plan.relations.around({at, *step.case.aside})
            for at, steps in self.steps.items()
            for step in steps
        }

    def _step(
        self,
        at: int,
        case: Case,
        sample: Indices,
        sources: list[int],
        observed: Mapping[int, Floats],
    ) -> Step:
        column, values = self.plan.columns[at], self.values[at]
        training = self._like_the_gaps(at, case, sample[~np.isnan(values[sample])], observed)
        if self.neighbourhood and at in self.plan.structure.constants:
            arrangement = self.neighbourhood.arrangement
            training = training[
                np.unique(arrangement.groups[arrangement.places[training]], return_index=True)[1]
            ]
        design = Design(
            [it for it in sources if it not in case.unread], self.predictors, estimates=False
        )
        if not isinstance(column, NumberColumn):
            return LabelStep(column, case, training, values[training], design)
        # The gaps between observed values may be wider than a relation or the neighbours allow.
        is_fine = at in self.plan.relations.order or (
            self.plan.structure.time is not None and at not in self.plan.structure.constants
        )
        return NumberStep(column, case, training, values[training], design, is_fine=is_fine)

    def _like_the_gaps(
        self, at: int, case: Case, rows: Indices, observed: Mapping[int, Floats]
    ) -> Indices:
        """The rows to learn from. For a question with follow-ups, a blank one is evidence too.

        It says "not asked", except so far as follow-ups are lost along with the question itself.
        """
        own = [
            it
            for it, condition in self.plan.relations.follow_ups.items()
            if at in condition.members
        ]
        if not own:
            return rows
        is_blank = np.logical_and.reduce([np.isnan(observed[it]) for it in own])
        lost = excess_missing(np.isnan(observed[at]), is_blank)
        is_like = is_blank[rows] | (np.random.default_rng([self.seed, at]).random(len(rows)) < lost)
        if not is_blank[case.rows].all():
            is_like = ~is_blank[rows] | is_blank[case.rows].any()
        return rows[is_like] if is_like.any() else rows

    def run(self, index: int, backend: Backend | None = None) -> Chain:
        rng = np.random.default_rng([self.seed, index, 1])
        follow_ups = self.plan.relations.follow_ups.keys() & self.predictors.keys()
        blanks = {at: self.predictors[at].typical for at in follow_ups}
        state = ChainState(
            self.start,
            self.values,
            blanks,
            self.neighbourhood.arrangement if self.neighbourhood else None,
        )
        self._start_at_random(state, rng)
        traces = {position: np.empty(self.sweeps) for position in self.to_draw}
        models: dict[Step, ColumnModel] = {}
        for sweep in range(self.sweeps):
            learner, dice = (
                self._learner(sweep),
                Dice(rng, backend if sweep == self.sweeps - 1 else None),
            )
            for at, steps in self.steps.items():
                for step in steps:
                    # Labels are arranged anew once the random start has been left behind.
                    earlier = models[step] if sweep > 1 else None
                    models[step] = self._redraw(state, at, step, learner, earlier, dice)
            for at, trace in traces.items():
                trace[sweep] = self._summary(at, state.values[at][self.to_draw[at]])
        return Chain(
            {at: state.values[at][self.to_draw[at]] for at in self.to_draw},
            traces,
            {at: [models[step] for step in steps] for at, steps in self.steps.items()},
        )

    def _start_at_random(self, state: ChainState, rng: np.random.Generator) -> None:
        picks = {}
        for at, gaps in self.open.items():
            picks[at] = own = self.values[at].copy()
            own[gaps] = rng.choice(own[~np.isnan(own)], np.count_nonzero(gaps))
        if hood := self.neighbourhood:
            # A column's nearest known cell is a far better start than a random one.
            for at, gaps in self.open.items():
                near = hood.arrangement.copied(self.values[at])
                picks[at][gaps] = np.where(np.isnan(near), picks[at], near)[gaps]
        completion = Completion(self.plan, self.values, self.open, self.absent)
        for at, (rows, values) in completion.finish(GivenValues(picks)).items():
            state.write(at, rows, values)

    def _redraw(
        self,
        state: ChainState,
        at: int,
        step: Step,
        learner: Learner,
        earlier: ColumnModel | None,
        dice: Dice,
    ) -> ColumnModel:
        keep = partial(self._keep, state, at, step)
        if state.neighbourhood:
            return self._among[step].redraw(
                state.neighbourhood, state.encoded, learner, earlier, dice, keep
            )
        known = state.encoded.signals(step.design.sources, step.training)
        inputs = learner.inputs(step.design, known)
        model = fit_column(step.column, learner, inputs, step.values, dice.rng, earlier)
        wanted = state.encoded.signals(step.design.sources, step.case.rows)
        keep(step.samplers(model, known, dice)(wanted, None), np.arange(len(wanted)))
        return model

    def _keep(
        self, state: ChainState, at: int, step: Step, sampler: Sampler, part: Indices
    ) -> Floats:
        """Draw this part of a case's rows, and deduce again what was set aside in them."""
        rows, relations = step.case.rows[part], self._nearby[step]
        if at not in relations.order:
            state.write(at, rows, drawn := sampler.draw(np.arange(len(rows))))
            return drawn
        values = {other: state.values[other][rows] for other in relations.order}
        aside = {
            other: step.case.aside[other][part] for other in values.keys() & step.case.aside.keys()
        }
        values[at][:] = np.nan
        for other, cells in aside.items():
            values[other][cells] = np.nan
        absent = {other: self.absent[other][rows] for other in values.keys() & self.absent.keys()}
        settling = Settling(relations, self.plan.columns, values, absent)
        settling.settle({at: np.ones(len(rows), dtype=bool)}, sampler)
        state.write(at, rows, settling.values[at])
        for other, cells in aside.items():
            deduced = cells & ~np.isnan(settling.values[other])
            state.write(other, rows[deduced], settling.values[other][deduced])
        return settling.values[at]

    def _summary(self, at: int, drawn: Floats) -> float:
        """The mean of the drawn numbers, or the share of the commonest label."""
        if not len(drawn := drawn[~np.isnan(drawn)]):
            return 0.0
        if at in self._commonest:
            return float(np.mean(drawn == self._commonest[at]))
        return float((drawn / len(drawn)).sum())  # Dividing first keeps huge numbers finite.

    def _learner(self, sweep: int) -> Learner:
        n_left = self.sweeps - sweep
        learner = AdaptiveLearner(
            boosting=DRAW_BOOSTING if n_left <= _SWEEPS_WITH_RULES else None,
            draws_angles=True,
            with_products=n_left <= _SWEEPS_WITH_PRODUCTS,
        )
        return learner.within(self.budget) if n_left == 1 else learner


def absent_cells(
    plan: Plan, cells: Sequence[Cells], to_draw: Mapping[int, Bits]
) -> dict[int, Bits]:
    """The related columns' gaps that are not to be drawn, and so count as "not applicable"."""
    return {at: cells[at].gaps & ~to_draw.get(at, np.False_) for at in plan.relations.order}
