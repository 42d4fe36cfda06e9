"""Fitting the circuits that give point fills."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Floats
from qimpute.bits.conditions import Signals
from qimpute.bits.encoding import COMPLETED, EncodedRows, Group, feature_layout
from qimpute.fitting.budget import Budget
from qimpute.fitting.design import Design
from qimpute.fitting.first_estimates import fit_first_pass
from qimpute.fitting.learners import Recipe, fit_column, training_rows
from qimpute.fitting.predictor import Predictor
from qimpute.fitting.screening import choose_groups, choose_sources
from qimpute.fitting.trees.boosting import Boosting
from qimpute.fitting.trees.splits import Growth
from qimpute.model.angle_sum import AngleSum
from qimpute.model.column_model import ColumnModel
from qimpute.model.table_model import TableModel
from qimpute.runtime.parallel import parallel_map, single_threaded_blas
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import NumberColumn
from qimpute.tables.plan import Plan

# The most features that one column of a wide table reads.
_MAX_SCREENED = 96
# Blending helps small tables most, and they can spare the time.
_FEW_CELLS = 20_000
BOOSTING = Boosting(
    Growth(
        rate=0.25, first_leaves=6, max_leaves=48, min_rows=3, damping=4.0, patience=5, few_rows=100
    ),
    max_trees=100,
    feature_share=0.35,
    max_folds=5,
    effort=60_000,
    nonlinear=0.08,
    rows_per_leaf=24,
)


def fit_table(
    plan: Plan, cells: Sequence[Cells], budget: Budget, seed: int, n_jobs: int | None
) -> TableModel:
    sample = training_rows(plan, cells, np.random.default_rng(seed))
    values = {at: column.values(cells[at].take(sample)) for at, column in plan.columns.items()}
    with single_threaded_blas():
        trainer = _Trainer(plan, values, budget, seed, n_jobs)
        # The longest jobs go first, so that no thread is left with one at the end.
        targets = sorted(plan.targets, key=lambda at: -len(plan.columns[at].widths))
        models = parallel_map(trainer.fit_column, targets, n_jobs, "Fitting circuits")
    by_position = dict(sorted(zip(targets, models, strict=True)))
    refined = [at for at in trainer.predictors if at in by_position and _refines(by_position[at])]
    return TableModel(plan, trainer.groups, by_position, refined if trainer.estimates else [])


def _refines(model: ColumnModel) -> bool:
    """Without trees a circuit knows no more than the first estimate, and labels gain nothing."""
    qubit, is_number = model.qubits[0], isinstance(model.column, NumberColumn)
    return is_number and isinstance(qubit, AngleSum) and len(qubit.forest.roots) > 0


class _Trainer:
    def __init__(
        self,
        plan: Plan,
        values: dict[int, Floats],
        budget: Budget,
        seed: int,
        n_jobs: int | None,
    ) -> None:
        self.plan, self.values, self.budget, self.seed = plan, values, budget, seed
        is_small = sum(map(len, values.values())) <= _FEW_CELLS
        self.recipe = Recipe(BOOSTING._replace(nonlinear=-np.inf) if is_small else BOOSTING, budget)
        self.rows = EncodedRows(plan.columns, values)
        self.predictors = Predictor.informative(plan.predictors, self.rows)
        informative = list(self.predictors)
        self.sources = choose_sources(self.rows, plan.targets, informative, _MAX_SCREENED)
        memberships = choose_groups(self.rows, informative, self.sources)
        self.estimates = all(map(self._first_pass_fits, memberships))
        if not self.estimates:
            # A group of one has nothing to read, so its gaps are estimated as its mean.
            memberships = [[at] for at in informative if self.predictors[at].completed]
        self.stacks: dict[int, tuple[Group, Signals, Bits, Bits]] = {}
        self.groups = parallel_map(self._fit_group, memberships, n_jobs, "Fitting first estimates")

    def _first_pass_fits(self, members: list[int]) -> bool:
        digits = [sum(self.plan.columns[position].widths) for position in members]
        most = sum(digits) - min(digits)
        return self.budget.admits_rules(most, most)

    def _fit_group(self, members: list[int]) -> Group:
        registers, gaps = self.rows.stacked(members)
        layout = feature_layout(self.plan.columns[position] for position in members)
        group = Group(members, fit_first_pass(registers, gaps, *layout))
        self.rows.estimate(group)
        self.stacks.update(dict.fromkeys(members, (group, registers, gaps, gaps.sum(axis=1) > 0)))
        return group

    def _signals_without(self, target: int, rows: NDArray[np.intp]) -> Signals:
        """The signals that these rows would give if the target were a gap, as it is when filled.

        Estimates made with the target in sight would hand it back to its own circuit.
        """
        signals = self.rows.signals(self.sources[target], rows)
        if target in self.stacks:
            group, registers, gaps, incomplete = self.stacks[target]
            registers, gaps = registers.take(rows, axis=0), gaps.take(rows, axis=0)
            # Rows with no other gap have nothing to estimate.
            gaps[:, group.members.index(target)] = incomplete[rows]
            group.first_pass.settle(registers, gaps)
            _, reading, members = np.intersect1d(
                self.sources[target], group.members, return_indices=True
            )
            signals.T[2 * reading + COMPLETED] = self.rows.read_back(group, registers, rows)[
                members
            ]
        return signals

    def fit_column(self, target: int) -> ColumnModel:
        rows = np.flatnonzero(~np.isnan(self.values[target]))
        return fit_column(
            self.plan.columns[target],
            Design(self.sources[target], self.predictors, self.estimates),
            self._signals_without(target, rows),
            self.values[target][rows],
            self.recipe,
            np.random.default_rng([self.seed, target]),
        )
