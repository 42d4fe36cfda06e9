"""Reading the circuits of some rows for point fills."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.neighbours.series import Surroundings
from qimpute.bits.signals import Signals
from qimpute.model.column_model import ColumnModel, LabelModel, NumberModel, Runner
from qimpute.model.spread import Spread
from qimpute.model.table_rows import TableRows
from qimpute.model.valid_cells import Completion, GivenValues, valid_quantiles
from qimpute.relations.linear import Linear
from qimpute.runtime.parallel import parallel_map


class ReadyRows(NamedTuple):
    """Some `rows` of a table, ready for their circuits. Methods count rows within the batch."""

    models: Mapping[int, ColumnModel]
    table: TableRows
    rows: Indices
    completion: Completion
    encoded: EncodedRows

    def signals(self, at: int, rows: Indices) -> Signals:
        own = self.encoded.signals(self.models[at].sources, rows)
        return self.table.signals(at, self.models[at], own, self.rows[rows])

    def probabilities(self, at: int) -> Floats:
        """Rows by labels. A label that a relation or the row's group rules out gets none."""
        model, each, plan = self.models[at], np.arange(len(self.rows)), self.completion.plan
        assert isinstance(model, LabelModel)
        chances, given = model.probabilities(self.signals(at, each)), self._given(at)
        if at not in plan.structure.constants and at not in plan.relations.order:
            return chances
        allowed = self.completion.settling.allowed(at, each) if at in plan.relations.order else True
        allowed = np.where(
            np.isnan(given[:, None]), allowed, given[:, None] == np.arange(chances.shape[1])
        )
        chances = (chances + 1e-12) * allowed
        return chances / chances.sum(axis=1, keepdims=True)

    def quantiles(self, at: int, spread: Spread, levels: Floats, rows: Indices) -> Floats:
        """Rows by levels. A cell that a relation or the row's group gives has no width."""
        model, plan = self.models[at], self.completion.plan
        assert isinstance(model, NumberModel)
        signals, ascending = self.signals(at, rows), np.sort(levels)
        found = spread.quantiles(model.column, model.readings(signals), signals, ascending)
        known = {it: self.completion.known[it][rows] for it in plan.relations.order}
        found, given = valid_quantiles(plan, known, at, found), self._given(at)[rows, None]
        return np.where(np.isnan(given), found, given)[:, np.searchsorted(ascending, levels)]

    def _given(self, at: int) -> Floats:
        """What relations or a row's group say that a cell is; NaN where they leave it open."""
        given, hood = self.completion.known[at], self.table.neighbourhood
        if hood is None or at not in self.completion.plan.structure.constants:
            return given
        around = Surroundings(hood, at, hood.arrangement.places[self.rows])
        return np.where(around.has_neighbour, hood.by_place(at)[around.previous], given)


class BestGuesses(GivenValues):
    """Each gap's expected number or likeliest label, among those that relations allow."""

    def __init__(self, batch: ReadyRows, n_jobs: int | None, runner: Runner | None) -> None:
        self._batch, self._runner = batch, runner
        models, completion = batch.models, batch.completion
        plan, wanted = completion.plan, completion.wanted
        groups = [
            [at for at in relation.members if at in wanted]
            for relation in plan.relations.kept
            if isinstance(relation, Linear) and relation.is_one_hot(plan.columns)
        ]
        grouped = {at for group in groups for at in group}

        def read(at: int) -> Floats:
            rows, values = completion.open_rows(at), np.full(len(wanted[at]), np.nan)
            if len(rows) and at in grouped:
                values[rows] = self.chances(at, rows) @ plan.columns[at].quantities(np.arange(2.0))
            elif len(rows):
                values[rows] = models[at].point_values(batch.signals(at, rows), runner)
            return values

        super().__init__(dict(zip(wanted, parallel_map(read, list(wanted), n_jobs), strict=True)))
        # Each column of a one-hot group may be likelier 0 than 1, but one is the likeliest 1.
        for group in filter(None, groups):
            winners = np.nan_to_num([self.values[at] for at in group], nan=-1).argmax(axis=0)
            for place, at in enumerate(group):
                is_one = (winners == place).astype(float)
                self.values[at] = plan.columns[at].deduced(is_one, is_one)

    def chances(self, at: int, rows: Indices) -> Floats:
        model = self._batch.models[at]
        assert isinstance(model, LabelModel)
        return model.probabilities(self._batch.signals(at, rows), self._runner)
