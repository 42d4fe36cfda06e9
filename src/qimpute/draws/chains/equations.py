"""Chained equations as every chain shares them: their order, and what each learns from."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from qimpute.analysis.formula import Formula
from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.neighbours.series import Neighbourhood
from qimpute.draws.chains.conditional import Conditional
from qimpute.draws.chains.guide import PREDICTION, Guide
from qimpute.draws.chains.schedule import GapPattern, schedule, twins
from qimpute.draws.chains.start import joint_starts
from qimpute.fitting.budget import Budget
from qimpute.fitting.design import Design, informative_predictors
from qimpute.fitting.for_draws import NumberForm, best_form
from qimpute.fitting.screening import choose_sources
from qimpute.fitting.spread.parts import spikes_of
from qimpute.fitting.spread.support import observed_support, on_scale_of_counts, with_room
from qimpute.fitting.training_rows import training_rows
from qimpute.model.spread import Support
from qimpute.model.table_rows import known_neighbourhood
from qimpute.model.valid_cells import Completion
from qimpute.planning.companions import excess_missing
from qimpute.planning.outside import Outside, outside_shares
from qimpute.planning.plan import Plan
from qimpute.sampling.weights import weights_at
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.number_column import NumberColumn

# The most features that one column of a wide table reads; it is refitted in every sweep.
_MAX_SCREENED = 24
# So many rows tell a correlation near one well enough.
_TWIN_ROWS = 1000
# So many tell which gaps lie outside the observed rows.
_OUTSIDE_ROWS = 20_000


@dataclass(frozen=True)
class Request:
    """What the user asked of the chains. Columns go by their position."""

    to_draw: Mapping[int, Bits]
    budget: Budget
    seed: int
    # The numbers whose scale the user named.
    scaled: Collection[int] = ()
    weights: Floats | None = None
    # The analysis, and a pandas frame of its columns.
    analysis: tuple[Formula, Any] | None = None


class ChainedEquations:
    """What every chain reads: the known values, and the conditionals in order. It never changes.

    Attributes:
        values: What is known before any draw: observed, deduced, or told by the row's group.
        open: Per column, the gaps that are left to draw.
        plan: With room for numbers that are drawn beyond their observed range.
        prediction_at: The position, after the table's own, of the analysis's prediction.
    """

    def __init__(self, plan: Plan, cells: Sequence[Cells], request: Request) -> None:
        self.request, self.seed = request, request.seed
        to_draw, self._observed = request.to_draw, plan.values(cells)
        self.absent = absent_cells(plan, cells, to_draw)
        hood = known_neighbourhood(plan, cells, self.absent) if plan.structure else None
        values = hood.values if hood else Completion(plan, self._observed, {}, self.absent).known
        self.values = values
        self.supports = {
            at: observed_support(column, values[at][~np.isnan(values[at])])
            for at in to_draw
            if isinstance(column := plan.columns[at], NumberColumn)
        }
        self.plan = plan = self._with_room(plan)
        self.neighbourhood = hood and Neighbourhood(hood.arrangement, plan.columns, values)
        self.open = {at: gaps & np.isnan(values[at]) for at, gaps in to_draw.items()}
        self._sample = training_rows(plan, cells, self.seed)
        if request.weights is not None:
            self._sample = self._sample[request.weights[self._sample] > 0]
        self.guide = request.analysis and Guide(
            *request.analysis, plan, values, self._sample, request.weights
        )
        step = len(next(iter(values.values()), ())) // _OUTSIDE_ROWS + 1
        gaps = {at: own[::step] for at, own in self.open.items()}
        some = {at: own[::step] for at, own in values.items()}
        outcomes = self.guide.outcomes if self.guide else ()
        self.outside = defaultdict(Outside, outside_shares(plan, gaps, some, None, outcomes))
        self.prediction_at = len(plan.names)
        self._encode_start()
        sources = self._sources()
        self.joint_starts = joint_starts(
            self.start, self._sample, self.predictors, sources, self.open
        )
        patterns = schedule(plan.relations, self.open, plan.structure.constants, self._twins())
        # A sweep's analysis is fitted to the outcome as it stands, so that is redrawn last.
        hidden = self.guide.hidden if self.guide else set()
        self.conditionals = [
            self._conditional(at, pattern, sources[at])
            for at in sorted(patterns, key=lambda at: at in hidden)
            for pattern in patterns[at]
        ]

    def _with_room(self, plan: Plan) -> Plan:
        """The plan with limits, and registers, that hold values beyond the observed ones."""
        columns = dict(plan.columns)
        for at, support in self.supports.items():
            column = support.with_limits(cast(NumberColumn, columns[at]))
            # A small circuit reads a register's first digits, which room would make coarser.
            columns[at] = column if self.request.budget.restricts else with_room(column)
        return replace(plan, columns=columns)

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
        for at, predictor in self.predictors.items():
            self.start.completed(at)[self.start.observed(at) < 0] = predictor.typical

    def _sources(self) -> dict[int, list[int]]:
        own = [at for at in self.predictors if at != self.prediction_at]
        sources = choose_sources(self.start, self.plan, list(self.open), own, _MAX_SCREENED)
        if guide := self.guide:
            # Screening may drop no term of the analysis. The user may.
            terms = [at for at in own if at in guide.terms]
            for at in self.open.keys() & {*guide.judged, *guide.outcomes}:
                if at not in self.plan.own_predictors:
                    sources[at] += [it for it in terms if it not in (at, *sources[at])]
                if at in guide.outcomes:
                    sources[at].append(self.prediction_at)
                else:
                    sources[at] = [it for it in sources[at] if it not in guide.hidden]
        return sources

    def _twins(self) -> list[list[int]]:
        """Returns the sets of nearly equal numbers. In a series, other rows keep those moving."""
        if self.plan.structure.time is not None:
            return []
        rows = self._sample[:: len(self._sample) // _TWIN_ROWS + 1]
        positions = {
            at: column.positions(self.values[at][rows])
            for at in self.open
            if isinstance(column := self.plan.columns[at], NumberColumn)
            and at not in self.plan.structure.constants
        }
        return twins(positions)

    def is_judged(self, at: int) -> bool:
        return self.guide is not None and at in self.guide.judged

    def _conditional(self, at: int, pattern: GapPattern, sources: list[int]) -> Conditional:
        column, values, structure = self.plan.columns[at], self.values[at], self.plan.structure
        known = self._like_the_gaps(at, pattern, self._sample[~np.isnan(values[self._sample])])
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
        read = [it for it in sources if it not in pattern.unread]
        analysed = {*self.guide.terms, self.prediction_at} if self.guide else ()
        design = Design(read, self.predictors, estimates=False, analysed=analysed)
        weights = weights_at(self.request.weights, training)
        is_free = at not in self.request.scaled and structure.time is None
        if isinstance(column, NumberColumn) and is_free:
            column = on_scale_of_counts(column, values[known])
        relations = self.plan.relations.around({at, *pattern.aside})
        conditional = Conditional(at, column, pattern, relations, training, weights, design)
        if self.neighbourhood:
            rng = np.random.default_rng([self.seed, at, 3])
            conditional.read_neighbours(self.neighbourhood, self.predictors, rng)
        if isinstance(column, NumberColumn):
            form = NumberForm(self._support(at), spikes_of(column, values[known]))
            if self.prediction_at not in design.sources:
                rng = np.random.default_rng([self.seed, at, 4])
                inputs = conditional.inputs(self.start, self.neighbourhood, rng)
                rows = np.flatnonzero(~np.isnan(values[training]))
                form = best_form(column, form, inputs.take(rows), values[training[rows]], rng)
            conditional.form = form
        return conditional

    def _support(self, at: int) -> Support:
        """Returns a number's support, without walls that the outcome may lead its draws past."""
        support = self.supports[at]
        if not (self.is_judged(at) and self.outside[self.plan.names[at]].is_large):
            return support
        (low, high), limits = support.walls, support[:2]
        walls = low if low in limits else -np.inf, high if high in limits else np.inf
        return support._replace(walls=walls)

    def _like_the_gaps(self, at: int, pattern: GapPattern, rows: Indices) -> Indices:
        """The rows to learn from. For a question with follow-ups, a blank one is evidence too.

        It says "not asked", except so far as follow-ups are lost along with the question itself.
        """
        follow_ups = self.plan.relations.follow_ups
        own = [it for it, condition in follow_ups.items() if at in condition.members]
        if not own:
            return rows
        is_blank = np.logical_and.reduce([np.isnan(self._observed[it]) for it in own])
        lost = excess_missing(np.isnan(self._observed[at]), is_blank)
        is_like = is_blank[rows] | (np.random.default_rng([self.seed, at]).random(len(rows)) < lost)
        if not is_blank[pattern.rows].all():
            is_like = ~is_blank[rows] | is_blank[pattern.rows].any()
        return rows[is_like] if is_like.any() else rows


def absent_cells(
    plan: Plan, cells: Sequence[Cells] | Mapping[int, Cells], to_draw: Mapping[int, Bits]
) -> dict[int, Bits]:
    """The related columns' gaps that are not to be drawn, and so count as "not applicable"."""
    return {at: cells[at].gaps & ~to_draw.get(at, np.False_) for at in plan.relations.order}
