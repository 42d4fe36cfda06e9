"""Chained equations as every chain shares them: each column's steps, and what they learn from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from qimpute.analysis.formula import Formula
from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.encoding import EncodedRows
from qimpute.draws.guide import PREDICTION, Guide
from qimpute.draws.learners import DRAW_LEARNER
from qimpute.draws.neighbours import AmongNeighbours
from qimpute.draws.numbers.choice import best_shape
from qimpute.draws.numbers.shapes import Shape
from qimpute.draws.numbers.step import NumberStep
from qimpute.draws.schedule import Case, schedule, twins
from qimpute.draws.steps import Examples, LabelStep, Step
from qimpute.fitting.budget import Budget
from qimpute.fitting.design import Design, informative_predictors
from qimpute.fitting.screening import choose_sources
from qimpute.fitting.training_rows import training_rows
from qimpute.model.table_rows import known_neighbourhood
from qimpute.model.valid_cells import Completion
from qimpute.planning.companions import excess_missing
from qimpute.planning.plan import Plan
from qimpute.sampling.weights import weights_at
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.number_column import NumberColumn

# The most features that one column of a wide table reads; it is refitted in every sweep.
_MAX_SCREENED = 24
# So many rows tell a correlation near one well enough.
_TWIN_ROWS = 1000


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked of the chains. Columns go by their position."""

    to_draw: Mapping[int, Bits]
    budget: Budget
    seed: int
    # Predictors that the user gave for single columns.
    sources: Mapping[int, Sequence[int]] = field(default_factory=dict)
    weights: Floats | None = None
    # The analysis, and a pandas frame of its columns.
    analysis: tuple[Formula, Any] | None = None


class ChainedEquations:
    """It never changes once it is made, so chains can share it.

    Attributes:
        values: What is known before any draw: observed, deduced, or told by the row's group.
        open: Per column, the gaps that are left to draw.
        prediction_at: The position, after the table's own, of the analysis's prediction.
    """

    def __init__(self, plan: Plan, cells: Sequence[Cells], request: Request) -> None:
        self.plan, self.request, self.seed = plan, request, request.seed
        to_draw, self._observed = request.to_draw, plan.values(cells)
        self.absent = absent_cells(plan, cells, to_draw)
        self.neighbourhood = hood = (
            known_neighbourhood(plan, cells, self.absent) if plan.structure else None
        )
        self.values = values = (
            hood.values if hood else Completion(plan, self._observed, {}, self.absent).known
        )
        self.open = {at: gaps & np.isnan(values[at]) for at, gaps in to_draw.items()}
        self._sample = training_rows(plan, cells, self.seed)
        if request.weights is not None:
            self._sample = self._sample[request.weights[self._sample] > 0]
        self.guide = request.analysis and Guide(
            *request.analysis, plan, values, self._sample, request.weights
        )
        self.prediction_at = len(plan.names)
        self._encode_start()
        sources = self._sources()
        self.steps = {
            at: [self._step(at, case, sources[at]) for case in cases]
            for at, cases in self._in_order(
                schedule(plan.relations, self.open, plan.structure.constants, self._twins())
            )
        }
        every = [(at, step) for at, steps in self.steps.items() for step in steps]
        self.among_neighbours = {
            step: AmongNeighbours(
                hood, at, step, self.predictors, np.random.default_rng([self.seed, at, 3])
            )
            for at, step in every
            if hood
        }
        self.relations_near = {
            step: plan.relations.around({at, *step.case.aside}) for at, step in every
        }

    def _encode_start(self) -> None:
        columns, values = dict(self.plan.columns), dict(self.values)
        read = list(self.plan.predictors)
        if self.guide and not self.open.keys().isdisjoint(self.guide.outcomes):
            # Each sweep overwrites it. Until then it only needs the right spread.
            normal = np.random.default_rng(0).standard_normal(self.guide.n_rows)
            columns[self.prediction_at], values[self.prediction_at] = PREDICTION, normal
            read.append(self.prediction_at)
        self.start = EncodedRows(columns, values)
        self.predictors = informative_predictors(read, self.start)
        for position, predictor in self.predictors.items():
            self.start.completed(position)[self.start.observed(position) < 0] = predictor.typical

    def _sources(self) -> dict[int, list[int]]:
        own = [at for at in self.predictors if at != self.prediction_at]
        sources = choose_sources(self.start, list(self.open), own, _MAX_SCREENED)
        for position, chosen in self.request.sources.items():
            sources[position] = [at for at in chosen if at in own and at != position]
        if guide := self.guide:
            for at in guide.judged.intersection(self.open):
                sources[at] = [it for it in sources[at] if it not in guide.hidden]
            for at in self.open.keys() & guide.outcomes:
                sources[at] = [*sources[at], self.prediction_at]
        return sources

    def _twins(self) -> list[tuple[int, int]]:
        """With neighbours, a column's own other rows keep it moving."""
        if self.neighbourhood:
            return []
        rows = self._sample[:: len(self._sample) // _TWIN_ROWS + 1]
        positions = {
            at: column.positions(self.values[at][rows])
            for at in self.open
            if isinstance(column := self.plan.columns[at], NumberColumn)
        }
        return twins(positions)

    def _in_order(self, cases: dict[int, list[Case]]) -> list[tuple[int, list[Case]]]:
        """A sweep's analysis is fitted to the outcome as it stands, so that is redrawn last."""
        hidden = self.guide.hidden if self.guide else set()
        return sorted(cases.items(), key=lambda it: it[0] in hidden)

    def is_judged(self, at: int) -> bool:
        return self.guide is not None and at in self.guide.judged

    def _step(self, at: int, case: Case, sources: list[int]) -> Step:
        column, values, structure = self.plan.columns[at], self.values[at], self.plan.structure
        known = self._like_the_gaps(at, case, self._sample[~np.isnan(values[self._sample])])
        if not len(known):
            known = np.flatnonzero(~np.isnan(values))
        if self.neighbourhood and at in structure.constants:
            arrangement = self.neighbourhood.arrangement
            groups = arrangement.groups[arrangement.places[known]]
            known = known[np.unique(groups, return_index=True)[1]]
        training = known
        if self.is_judged(at) and at not in self.plan.relations.follow_ups:
            # Proposals do not read the outcome, which may be why cells are missing. The observed
            # rows alone would then mislead them, so they learn from the drawn cells too.
            training = np.union1d(known, self._sample[self.open[at][self._sample]])
        design = Design(
            [it for it in sources if it not in case.unread], self.predictors, estimates=False
        )
        weights = weights_at(self.request.weights, training)
        if not isinstance(column, NumberColumn):
            return LabelStep(column, case, training, design, weights)
        # The gaps between observed values may be wider than a relation or the neighbours allow.
        is_fine = at in self.plan.relations.order or (
            structure.time is not None and at not in structure.constants
        )
        step_for = partial(NumberStep, column, case, training, design, weights, is_fine=is_fine)
        shape = Shape()
        if not self.neighbourhood and self.prediction_at not in design.sources:
            examples = Examples(self.start.signals(design.sources, known), values[known])
            rng = np.random.default_rng([self.seed, at, 4])
            shape = best_shape(column, step_for, DRAW_LEARNER, examples, rng)
        return step_for(observed=values[known], shape=shape)

    def _like_the_gaps(self, at: int, case: Case, rows: Indices) -> Indices:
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
        is_blank = np.logical_and.reduce([np.isnan(self._observed[it]) for it in own])
        lost = excess_missing(np.isnan(self._observed[at]), is_blank)
        is_like = is_blank[rows] | (np.random.default_rng([self.seed, at]).random(len(rows)) < lost)
        if not is_blank[case.rows].all():
            is_like = ~is_blank[rows] | is_blank[case.rows].any()
        return rows[is_like] if is_like.any() else rows


def absent_cells(
    plan: Plan, cells: Sequence[Cells], to_draw: Mapping[int, Bits]
) -> dict[int, Bits]:
    """The related columns' gaps that are not to be drawn, and so count as "not applicable"."""
    return {at: cells[at].gaps & ~to_draw.get(at, np.False_) for at in plan.relations.order}
