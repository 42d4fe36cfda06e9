"""One chain: each column in turn is refitted, and its gaps drawn from its circuits."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.neighbours.series import Neighbourhood
from qimpute.draws.chains.acceptance import Proposals, accepted, chosen_by_logs
from qimpute.draws.chains.conditional import Conditional
from qimpute.draws.chains.equations import ChainedEquations
from qimpute.draws.chains.guide import Judge
from qimpute.draws.waves import drawing_from
from qimpute.fitting.for_draws import DRAW_LEARNER, WARM_UP_LEARNER, fit_for_draws
from qimpute.fitting.learners import Learner
from qimpute.model.column_model import ColumnModel
from qimpute.model.given import Given, GivenLabel
from qimpute.model.valid_cells import Completion, GivenValues
from qimpute.quantum.backend import Backend
from qimpute.relations.settling import Reader, Settling
from qimpute.tables.allowed import ANYTHING
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.names import LABEL_KINDS

# The first quarter of a chain's sweeps are a warm-up, but no more than these.
_MOST_WARM_UP = 2
# An analysis weighs each label of a row, unless that makes more cells than this.
_MAX_WEIGHED = 200_000


class Chain(NamedTuple):
    """By column position: its gaps' values, their summary per sweep, and its last circuits.

    Attributes:
        stuck: In how many of its gaps the analysis refused every proposal of the last sweep.
    """

    drawn: dict[int, Floats]
    traces: dict[int, Floats]
    models: dict[int, list[ColumnModel]]
    stuck: dict[int, int]


class Stretch(NamedTuple):
    """Some sweeps of a chain, counted from zero. The `backend` measures the last one."""

    sweeps: range
    backend: Backend | None = None


def run_chain(
    equations: ChainedEquations, index: int, stretch: Stretch, so_far: Chain | None = None
) -> Chain:
    """Run a chain from its random start, or on from where it stood."""
    (sweeps, backend), to_draw = stretch, equations.request.to_draw
    rng = np.random.default_rng([equations.seed, index, 1, sweeps.start])
    run = _Run(equations, rng, so_far)
    traced = [*to_draw, *([equations.prediction_at] if equations.guide else [])]
    traces = {at: list(so_far.traces[at]) if so_far else [] for at in traced}
    final = DRAW_LEARNER.within(equations.request.budget)
    for sweep in sweeps:
        learner = final if sweep >= min(sweeps.stop // 4, _MOST_WARM_UP) else WARM_UP_LEARNER
        # Fitting takes most of the time, and a sweep changes little of what it would find. Only
        # under an analysis do circuits learn from their own drawn cells.
        refits = bool(equations.guide) or sweep <= _MOST_WARM_UP or (sweeps[-1] - sweep) % 2 == 0
        measuring = backend if sweep == sweeps[-1] else None
        # Labels are arranged anew once the random start has been left behind.
        run.sweep(learner, measuring, refits=refits, keeps_labels=sweep > 1)
        for at, trace in traces.items():
            trace.append(run.summary(at))
    return Chain(
        {at: run.values[at][gaps] for at, gaps in to_draw.items()},
        {at: np.array(trace) for at, trace in traces.items()},
        {at: [own for it, own in run.models.items() if it.at == at] for at in to_draw},
        run.n_stuck,
    )


class _Run:
    """A chain under way: its own copy of the table's values and signals, and its last models."""

    def __init__(
        self, equations: ChainedEquations, rng: np.random.Generator, so_far: Chain | None
    ) -> None:
        self.equations, self.plan, self.rng = equations, equations.plan, rng
        self.encoded, hood = equations.start.copy(), equations.neighbourhood
        self.values = {at: own.copy() for at, own in equations.values.items()}
        self.hood = hood and Neighbourhood(hood.arrangement, self.encoded.columns, self.values)
        follow_ups = self.plan.relations.follow_ups.keys() & equations.predictors.keys()
        # The completed signal of each follow-up where it does not apply.
        self._blanks = {at: equations.predictors[at].typical for at in follow_ups}
        self.models: dict[Conditional, ColumnModel] = {}
        self.judge: Judge | None = None
        self.n_stuck: dict[int, int] = {}
        self._commonest = {
            at: int(np.bincount(own[~np.isnan(own)].astype(np.intp)).argmax())
            for at, own in equations.values.items()
            if at in equations.open and self.plan.columns[at].kind in LABEL_KINDS
        }
        self._is_random = so_far is None
        if so_far is None:
            self._start_at_random(rng)
        else:
            for at, gaps in equations.request.to_draw.items():
                self.write(at, np.flatnonzero(gaps), so_far.drawn[at])

    def write(self, at: int, rows: Indices, values: Floats) -> None:
        """Sets some cells. NaN empties a follow-up that no longer applies."""
        self.values[at][rows] = values
        self.encoded.overwrite(at, rows, values)
        if at in self._blanks:
            self.encoded.completed(at)[rows[np.isnan(values)]] = self._blanks[at]
        if self.hood:
            self.hood.replace(at, self.values[at])

    def _start_at_random(self, rng: np.random.Generator) -> None:
        equations, picks = self.equations, {}
        with_neighbours = {it.at for it in equations.conditionals if it.reads_neighbours}
        for at, gaps in equations.open.items():
            picks[at] = own = equations.values[at].copy()
            own[gaps] = rng.choice(own[~np.isnan(own)], np.count_nonzero(gaps))
            if at in with_neighbours and (hood := equations.neighbourhood):
                # A column's nearest known cell is a far better start than a random one.
                near = hood.arrangement.copied(equations.values[at])
                own[gaps] = np.where(np.isnan(near), own, near)[gaps]
        for start in equations.joint_starts:
            for at, values in start.drawn(equations.start, rng).items():
                is_open = equations.open[at][start.rows] & (at not in with_neighbours)
                picks[at][start.rows[is_open]] = values[is_open]
        completion = Completion(self.plan, equations.values, equations.open, equations.absent)
        for at, (rows, values) in completion.finish(GivenValues(picks)).items():
            self.write(at, rows, values)

    def sweep(
        self, learner: Learner, backend: Backend | None, *, refits: bool, keeps_labels: bool
    ) -> None:
        equations, self.n_stuck = self.equations, {}
        if guide := equations.guide:
            rows = guide.first_rows if self._is_random else guide.sample
            self.judge = guide.drawn_model(self.values, rows, self.judge, self.rng)
        for conditional in equations.conditionals:
            if self.judge and conditional.at in self.judge.guide.outcomes:
                predictions = self.judge.predictions(self.values)
                rows = np.arange(len(predictions))
                self.encoded.overwrite(equations.prediction_at, rows, predictions)
            if refits or conditional not in self.models:
                earlier = self.models.get(conditional) if keeps_labels else None
                self.models[conditional] = self._fitted(conditional, learner, earlier)
            self._redraw(conditional, backend)
        self._is_random = False

    def _fitted(
        self, conditional: Conditional, learner: Learner, earlier: ColumnModel | None
    ) -> ColumnModel:
        at, column = conditional.at, conditional.column
        inputs = conditional.inputs(self.encoded, self.hood, self.rng)
        values = self.values[at][conditional.training]
        if self._is_random and self.equations.is_judged(at):
            rows = np.flatnonzero(~self.equations.open[at][conditional.training])
            inputs, values = inputs.take(rows), values[rows]
        return fit_for_draws(column, conditional.form, learner, inputs, values, self.rng, earlier)

    def _redraw(self, conditional: Conditional, backend: Backend | None) -> None:
        at, hood, model = conditional.at, self.hood, self.models[conditional]
        if hood and conditional.reads_neighbours:
            # A wave may lean on the earlier waves of this sweep, but not on the last sweep's.
            self.values[at][conditional.pattern.rows] = np.nan
            hood.replace(at, self.values[at])
        for wave in conditional.waves:
            rows = conditional.pattern.rows[wave]
            given = model.given(conditional.signals(self.encoded, hood, rows), backend)
            draw = drawing_from(given, self.rng, hood, rows)
            propose = partial(self._proposed, conditional, wave, draw)
            if self.equations.is_judged(at):
                drawn = self._judged(conditional, given, propose)
            else:
                drawn = propose(np.arange(len(rows)))
            for other, values in drawn.items():
                self.write(other, rows, values)

    def _proposed(
        self, conditional: Conditional, wave: Indices, draw: Reader, among: Indices
    ) -> Proposals:
        """A draw for each of some rows of a wave, and what was set aside, deduced again."""
        at, part, relations = conditional.at, wave[among], conditional.relations
        if at not in relations.order:
            return {at: draw(at, among, ANYTHING)}
        rows = conditional.pattern.rows[part]
        values = {other: self.values[other][rows] for other in relations.order}
        aside = {it: own[part] for it, own in conditional.pattern.aside.items() if it in values}
        values[at][:] = np.nan
        for other, cells in aside.items():
            values[other][cells] = np.nan
        absent = {it: own[rows] for it, own in self.equations.absent.items() if it in values}
        settling = Settling(relations, self.plan.columns, values, absent)
        every = {at: np.ones(len(rows), dtype=bool)}
        settling.settle(every, lambda at, own, allowed: draw(at, among[own], allowed))
        proposals = {at: settling.values[at]}
        for other, cells in aside.items():
            is_deduced = cells & ~np.isnan(deduced := settling.values[other])
            proposals[other] = np.where(is_deduced, deduced, self.values[other][rows])
        return proposals

    def _judged(
        self, conditional: Conditional, given: Given, propose: Callable[[Indices], Proposals]
    ) -> Proposals:
        """The proposals that the analysis accepts, for all of a pattern's rows."""
        assert self.judge
        log_chance, rng = partial(self.judge.log_chance, self.values), self.rng
        at, (rows, _, aside) = conditional.at, conditional.pattern
        related = conditional.relations.order
        if isinstance(given, GivenLabel) and at not in related:
            n_labels = conditional.n_qubits + 1
            if n_labels * len(rows) <= _MAX_WEIGHED:
                labels = np.tile(np.arange(n_labels, dtype=float), len(rows))
                logs = log_chance(np.repeat(rows, n_labels), {at: labels}).reshape(-1, n_labels)
                if not (is_finite := np.isfinite(logs)).all():
                    logs = np.where(is_finite.any(axis=1, keepdims=True), logs, 0)
                logs += np.log(given.chances() + 1e-12)
                return {at: chosen_by_logs(logs, rng).astype(float)}
        changing = [at, *(it for it in aside if it in related and at in related)]
        current = {it: self.values[it][rows] for it in changing}
        values, n_stuck = accepted(
            current, propose, lambda part, proposals: log_chance(rows[part], proposals), rng
        )
        self.n_stuck[at] = self.n_stuck.get(at, 0) + n_stuck
        return values

    def summary(self, at: int) -> float:
        """The drawn numbers' mean, the commonest label's share, or the analysis's fitness."""
        if self.judge and at == self.equations.prediction_at:
            return self.judge.fitness
        drawn = self.values[at][self.equations.request.to_draw[at]]
        return summary_of(self.plan.columns[at], drawn, self._commonest.get(at, 0))


def summary_of(column: Column, drawn: Floats, label: int) -> float:
    """The mean of drawn numbers, or the share of one label."""
    if not len(drawn := drawn[~np.isnan(drawn)]):
        return 0.0
    if column.kind in LABEL_KINDS:
        return np.count_nonzero(drawn == label) / len(drawn)
    return float((drawn / len(drawn)).sum())  # Dividing first keeps huge numbers finite.
