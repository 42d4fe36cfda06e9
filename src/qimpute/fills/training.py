"""Fitting the circuits that give point fills."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.encoding import EncodedRows, feature_layout
from qimpute.bits.signals import Signals, signal_number
from qimpute.checks import checked_jobs
from qimpute.fills.among_neighbours import TrainingCells, fit_among_neighbours
from qimpute.fills.calibration import HeldOut, OnDemand, Uncalibrated, posterior_of
from qimpute.fills.rehearsal import TrainingValues, hidden_partners
from qimpute.fitting.budget import Budget
from qimpute.fitting.columns import fit_column, towards_the_mean
from qimpute.fitting.design import Design, informative_predictors
from qimpute.fitting.first_estimates import fit_first_pass
from qimpute.fitting.learners import AdaptiveLearner, FitErrors, Inputs
from qimpute.fitting.screening import choose_blocks, choose_sources
from qimpute.fitting.small.first_pass import narrowed
from qimpute.fitting.trees.boosting import Boosting, Growth
from qimpute.model.column_model import ColumnModel, NumberModel
from qimpute.model.first_pass import EstimatedTogether
from qimpute.model.table_model import TableModel
from qimpute.model.table_rows import TableRows
from qimpute.options import Options
from qimpute.planning.companions import companions
from qimpute.planning.plan import Plan
from qimpute.relations.settling import with_deductions
from qimpute.runtime.parallel import parallel_map, single_threaded_blas
from qimpute.sampling.weights import weights_at
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Concern
from qimpute.tables.kinds.number_column import NumberColumn

# The most features that one column of a wide table reads.
_MAX_SCREENED = 96
# Blending helps small tables most, and they can spare the time.
_FEW_CELLS = 20_000
# With fewer cells, threads would only wait for the interpreter's lock.
_MIN_THREADED_CELLS = 5000
# Tuned together for the lowest error in the least time on the benchmark's twenty tables.
FILL_BOOSTING = Boosting(
    Growth(
        rate=0.25, first_leaves=6, max_leaves=48, min_rows=3, damping=4.0, patience=5, few_rows=100
    ),
    max_trees=100,
    feature_share=0.35,
    max_folds=5,
    effort=60_000,
    blend_above_gain=0.08,
    rows_per_leaf=24,
)
_NO_TREND = (
    "has gaps beyond its observed rows, where the {} ansatz may turn back, as it reads its inputs "
    "through parities. The adaptive ansatz keeps to a trend"
)


def fit_table(
    plan: Plan,
    cells: Sequence[Cells],
    sample: Indices,
    options: Options,
    weights: Floats | None = None,
) -> TableModel:
    """Fit on the rows `sample`. The options' `random_state` must be a whole number by now.

    `weights` has a positive number for each row of `cells`.
    """
    budget, n_jobs = Budget.of(options), checked_jobs(options.n_jobs)
    if len(sample) * len(plan.read) < _MIN_THREADED_CELLS:
        n_jobs = 1
    with single_threaded_blas():
        table, weights = TableRows(plan, cells), weights_at(weights, sample)
        trainer = _Trainer(table, sample, weights, budget, options.random_state, n_jobs)
        # The longest jobs go first, so that no thread is left with one at the end.
        targets = sorted(plan.targets, key=lambda at: -len(plan.columns[at].widths))
        fitted = parallel_map(trainer.fit_column, targets, n_jobs, "Fitting circuits")
    by_column, values = dict(sorted(zip(targets, fitted, strict=True))), trainer.table
    models = {at: model for at, (model, _) in by_column.items()}
    spreads = {
        at: Uncalibrated(at, model, held_out, values, trainer.seed, budget).calibrated
        for at, (model, held_out) in by_column.items()
        if isinstance(model, NumberModel) and held_out
    }
    posteriors = {
        at: partial(posterior_of, at, model.sources, values, trainer.predictors, trainer.seed)
        for at, model in models.items()
    }
    estimated = trainer.predictors if trainer.estimates else {}
    refined = [at for at in estimated if at in models and models[at].refines_estimates]
    if remarks := [remark for _, remark in sorted(trainer.remarks.items())]:
        plan = replace(plan, decisions=[*plan.decisions, *remarks])
    return TableModel(
        plan, trainer.blocks, models, refined, OnDemand(spreads), OnDemand(posteriors)
    )


class _Trainer:
    def __init__(
        self,
        table: TableRows,
        sample: Indices,
        weights: Floats | None,
        budget: Budget,
        seed: int,
        n_jobs: int | None,
    ) -> None:
        plan, values = table.plan, table.values(sample)
        self.plan, self.budget, self.seed = plan, budget, seed
        self.neighbourhood, self.sample, self.weights = table.neighbourhood, sample, weights
        self.remarks: dict[int, Concern] = {}
        self.gaps = {at: np.isnan(own) for at, own in values.items()}
        self.companions = companions(self.gaps)
        self.values = values = with_deductions(plan.relations, plan.columns, values)
        self.is_small = sum(map(len, values.values())) <= _FEW_CELLS
        self.rows = EncodedRows(plan.columns, values)
        self.predictors = informative_predictors(plan.predictors, self.rows)
        informative = list(self.predictors)
        self.sources = choose_sources(self.rows, plan, plan.targets, informative, _MAX_SCREENED)
        memberships = choose_blocks(self.rows, informative, self.sources)
        has_room = budget.has_room_for_estimates
        self.estimates = has_room or all(map(self._first_pass_fits, memberships))
        if not self.estimates:
            # A block of one has nothing to read, so its gaps are estimated as its mean.
            memberships = [[at] for at in informative if self.predictors[at].completed]
        self.stacks: dict[int, tuple[EstimatedTogether, Signals, Bits, Bits]] = {}
        self.blocks = parallel_map(self._fit_block, memberships, n_jobs, "Fitting first estimates")
        self.table = TrainingValues(plan.columns, values, weights, self.blocks)

    def _first_pass_fits(self, members: list[int]) -> bool:
        digits = [sum(self.plan.columns[at].widths) for at in members]
        most = sum(digits) - min(digits)
        return self.budget.admits_rules(most, most)

    def _fit_block(self, members: list[int]) -> EstimatedTogether:
        registers, gaps = self.rows.stacked(members)
        layout = feature_layout(self.plan.columns[at] for at in members)
        first_pass = fit_first_pass(registers, gaps, *layout, self.weights)
        if len(members) > 1 and not self._first_pass_fits(members):
            first_pass = narrowed(first_pass, registers, gaps, self.budget.room.inputs)
        block = EstimatedTogether(members, first_pass)
        block.estimate(self.rows)
        self.stacks.update(dict.fromkeys(members, (block, registers, gaps, gaps.sum(axis=1) > 0)))
        return block

    def _signals_without(self, target: int, rows: Indices) -> Signals:
        """The signals that these rows would give if the target were a gap, as it is when filled.

        Estimates made with the target in sight would hand it back to its own circuit.
        """
        signals = self.rows.signals(sources := self.sources[target], rows)
        if target in self.stacks:
            block, registers, gaps, incomplete = self.stacks[target]
            registers, gaps = registers.take(rows, axis=0), gaps.take(rows, axis=0)
            # Rows with no other gap have nothing to estimate.
            gaps[:, block.members.index(target)] = incomplete[rows]
            block.first_pass.settle(registers, gaps)
            _, reading, members = np.intersect1d(sources, block.members, return_indices=True)
            lines = [signal_number(source, completed=True) for source in reading.tolist()]
            signals.T[lines] = block.read_back(self.rows, registers, rows)[members]
        return signals

    def fit_column(self, target: int) -> tuple[ColumnModel, HeldOut | None]:
        """Returns the column's model and, for a number, its held-out cells."""
        rows, sources = np.flatnonzero(~np.isnan(self.values[target])), self.sources[target]
        rng, own = np.random.default_rng([self.seed, target]), self.companions.get(target, [])
        hidden = hidden_partners(self.plan, target, rows, self.gaps, own, rng)
        sources = [at for at in sources if at not in hidden or not hidden[at].all()]
        if hidden:
            with_target = hidden | {target: np.ones(len(rows), dtype=bool)}
            signals = self.table.signals_hiding(with_target, sources, rows)
        else:
            signals = self._signals_without(target, rows)
        column, values = self.plan.columns[target], self.values[target][rows]
        weights, errors = weights_at(self.weights, rows), list[FitErrors]()
        note_errors = errors.append if isinstance(column, NumberColumn) else None
        design = Design(sources, self.predictors, estimates=self.estimates)
        # Trees are flat beyond their rows, so a blend that is not needed would flatten a trend.
        extrapolates = design.lacking_ends(signals).any()
        if extrapolates and self.budget.ansatz != "adaptive":
            self.remarks[target] = Concern(column.name, _NO_TREND.format(self.budget.ansatz))
        boosting = FILL_BOOSTING._replace(always_blends=self.is_small and not extrapolates)
        learner = AdaptiveLearner(boosting=boosting, note_errors=note_errors).within(self.budget)
        if hood := self.neighbourhood:
            cells = TrainingCells(
                target, self.sample, rows, sources, signals, hidden, weights, self.estimates
            )
            return fit_among_neighbours(hood, cells, self.predictors, learner, errors, rng)
        model = fit_column(column, learner, Inputs(design, signals, weights=weights), values, rng)
        model, turn = towards_the_mean(model, signals, values, weights)
        if not errors:
            return model, None
        return model, HeldOut.of(design, rows, errors[0].unseen() - turn, hidden)[0]
