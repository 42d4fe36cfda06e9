"""Fitting the circuits that give point fills."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qimpute.circuit.closed_form import Bits, Floats
from qimpute.fitting.angle_sum import AngleSum
from qimpute.fitting.conditions import Program, Signals
from qimpute.fitting.first_pass import fit_first_pass
from qimpute.fitting.label_tree import grow_label_tree, questions
from qimpute.fitting.readout import angle_of
from qimpute.fitting.selection import Budget, within_budget
from qimpute.fitting.tree_kernel import Growth
from qimpute.fitting.trees import Boosting, fit_forest
from qimpute.imputation.column_model import ColumnModel
from qimpute.imputation.design import Design, Predictor
from qimpute.imputation.encoding import EncodedRows, Group, feature_layout
from qimpute.imputation.model import TableModel
from qimpute.imputation.parallel import parallel_map, single_threaded_blas
from qimpute.imputation.plan import Plan
from qimpute.imputation.screening import choose_groups, choose_sources
from qimpute.tables.cells import Cells
from qimpute.tables.columns import LabelColumn

MAX_TRAINING_ROWS = 100_000
_MAX_TRAINING_CELLS = 4_000_000
_MIN_TRAINING_ROWS = 5000
# A column that the sample leaves with fewer observed cells than this brings rows of its own.
_MIN_OBSERVED = 1000

BOOSTING = Boosting(
    Growth(rate=0.2, first_leaves=8, max_leaves=32, min_rows=5, damping=5.0, patience=4),
    max_trees=100,
    feature_share=0.5,
    n_folds=1,
    worthwhile=0.02,
)


def fit_table(
    plan: Plan, cells: Sequence[Cells], budget: Budget, seed: int, n_jobs: int | None
) -> TableModel:
    sample = training_rows(plan, cells, np.random.default_rng(seed))
    values = {at: column.values(cells[at].take(sample)) for at, column in plan.columns.items()}
    with single_threaded_blas():
        trainer = _Trainer(plan, values, len(sample), budget, seed, n_jobs)
        # The longest jobs go first, so that no thread is left with one at the end.
        targets = sorted(plan.targets, key=lambda at: -len(plan.columns[at].widths))
        models = parallel_map(trainer.fit_column, targets, n_jobs, "Fitting circuits")
    return TableModel(plan, trainer.groups, dict(sorted(zip(targets, models, strict=True))))


def training_rows(plan: Plan, cells: Sequence[Cells], rng: np.random.Generator) -> NDArray[np.intp]:
    """Every row, or a uniform sample that bounds time, memory and the size of the model."""
    n_rows = len(cells[0].gaps) if cells else 0
    n_features = sum(len(column.widths) for column in plan.columns.values())
    size = np.clip(_MAX_TRAINING_CELLS // max(n_features, 1), _MIN_TRAINING_ROWS, MAX_TRAINING_ROWS)
    if n_rows <= size:
        return np.arange(n_rows)
    chosen = np.zeros(n_rows, dtype=bool)
    chosen[rng.choice(n_rows, size, replace=False)] = True
    for position in plan.targets:
        known = ~cells[position].gaps & np.isfinite(cells[position].ticks)
        if np.count_nonzero(known & chosen) < _MIN_OBSERVED:
            chosen[rng.permutation(np.flatnonzero(known))[:_MIN_OBSERVED]] = True
    return np.flatnonzero(chosen)


class _Trainer:
    def __init__(
        self,
        plan: Plan,
        values: dict[int, Floats],
        n_rows: int,
        budget: Budget,
        seed: int,
        n_jobs: int | None,
    ) -> None:
        self.plan, self.values, self.budget, self.seed = plan, values, budget, seed
        self.rows = EncodedRows(plan.columns, values, n_rows)
        self.predictors = {at: Predictor.of(at, self.rows) for at in plan.predictors}
        informative = [at for at, predictor in self.predictors.items() if predictor.scale]
        informative += [
            at for at, item in self.predictors.items() if not item.scale and item.has_rare_levels
        ]
        self.sources = choose_sources(self.rows, plan.targets, informative)
        memberships = choose_groups(self.rows, informative, self.sources)
        self.estimates = all(map(self._first_pass_fits, memberships))
        if not self.estimates:
            # A group of one has nothing to read, so its gaps are estimated as its mean.
            memberships = [[at] for at in informative if self.predictors[at].completed]
        self.stacks: dict[int, tuple[Group, Signals, Bits]] = {}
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
        self.stacks.update(dict.fromkeys(members, (group, registers, gaps)))
        return group

    def _signals_without(self, target: int, rows: NDArray[np.intp]) -> Signals:
        """The signals that these rows would give if the target were a gap, as it is when filled.

        Estimates made with the target in sight would hand it back to its own circuit.
        """
        completed = None
        if target in self.stacks:
            group, registers, gaps = self.stacks[target]
            registers, gaps = registers.take(rows, axis=0), gaps.take(rows, axis=0)
            # Rows with no other gap have nothing to estimate.
            gaps[:, group.members.index(target)] = gaps.any(axis=1)
            group.first_pass.settle(registers, gaps)
            completed = self.rows.read_back(group.members, registers, rows)
        return self.rows.signals(self.sources[target], rows, completed)

    def fit_column(self, target: int) -> ColumnModel:
        column, sources = self.plan.columns[target], self.sources[target]
        rows = np.flatnonzero(~np.isnan(self.values[target]))
        values, rng = self.values[target][rows], np.random.default_rng([self.seed, target])
        design = Design([self.predictors[position] for position in sources], self.estimates)
        signals = self._signals_without(target, rows)
        features, bins = design.features(signals), design.binning.bins(signals)
        is_label = isinstance(column, LabelColumn)

        def fit_qubit(reached: NDArray[np.intp] | slice, y: Floats) -> AngleSum | Program:
            if len(y) == len(rows):
                reached = slice(None)
            qubit = AngleSum(float(np.arcsin(np.sqrt(y[0])) if is_label else y[0]))
            if np.ptp(y):
                qubit, theta = design.fit_main_effects(
                    signals[reached], features[reached], y, is_label
                )
                forest = fit_forest(
                    design.binning, bins[reached], y, theta, is_label, BOOSTING, rng
                )
                qubit = replace(qubit, forest=forest)
            if self.budget == Budget():
                return qubit
            extra = design.thresholds()
            return within_budget(qubit, extra, signals[reached], y, is_label, self.budget)

        if not isinstance(column, LabelColumn):
            qubit = fit_qubit(slice(None), angle_of(column.positions(values)))
            return ColumnModel(column, sources, [qubit], np.empty((0, 2), dtype=np.int32))
        codes = values.astype(np.intp)
        tree = grow_label_tree(codes, features, column.ordered)
        qubits = [fit_qubit(*question) for question in questions(tree, codes)]
        return ColumnModel(column, sources, qubits, tree)
