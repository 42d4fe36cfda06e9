"""Reading the circuits of some rows for point fills."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.signals import Signals
from qimpute.model.column_model import ColumnModel, NumberModel, Runner
from qimpute.model.given import Given, GivenLabel
from qimpute.model.table_rows import TableRows
from qimpute.model.valid_cells import Completion, GivenValues, valid_quantiles
from qimpute.relations.linear import Linear
from qimpute.runtime.parallel import parallel_map
from qimpute.tables.allowed import Allowed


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

    def given(self, at: int, rows: Indices, runner: Runner | None = None) -> Given:
        return self.models[at].given(self.signals(at, rows), runner)

    def probabilities(self, at: int) -> Floats:
        """Rows by labels. A label that a relation or the row's group rules out gets none."""
        each, plan = np.arange(len(self.rows)), self.completion.plan
        chances, known = _chances(self.given(at, each)), self.completion.known[at][:, None]
        if at not in plan.structure.constants and at not in plan.relations.order:
            return chances
        allowed = self.completion.settling.allowed(at, each) if at in plan.relations.order else True
        allowed = np.where(np.isnan(known), allowed, known == np.arange(chances.shape[1]))
        chances = (chances + 1e-12) * allowed
        return chances / chances.sum(axis=1, keepdims=True)

    def quantiles(self, at: int, model: ColumnModel, levels: Floats, rows: Indices) -> Floats:
        """Rows by levels. A cell that a relation or the row's group gives has no width."""
        assert isinstance(model, NumberModel)
        assert model.spread
        plan, ascending = self.completion.plan, np.sort(levels)
        found = model.given(self.signals(at, rows)).quantiles(ascending)
        known = {it: self.completion.known[it][rows] for it in [*plan.relations.order, at]}
        column = model.spread.support.with_limits(model.column)
        found, own = valid_quantiles(plan, known, at, column, found), known[at][:, None]
        return np.where(np.isnan(own), found, own)[:, np.searchsorted(ascending, levels)]


def _chances(given: Given) -> Floats:
    assert isinstance(given, GivenLabel)
    return given.chances()


class BestGuesses(GivenValues):
    """Each gap's expected number or likeliest label, among those that relations allow.

    `given` makes the distributions of some rows of a column. Threads call it for all at once.
    """

    def __init__(
        self, completion: Completion, given: Callable[[int, Indices], Given], n_jobs: int | None
    ) -> None:
        plan, wanted = completion.plan, completion.wanted
        one_hot_sets = [
            [at for at in relation.members if at in wanted]
            for relation in plan.relations.kept
            if isinstance(relation, Linear) and relation.is_one_hot(plan.columns)
        ]
        one_hot = {at for members in one_hot_sets for at in members}
        self._related: dict[int, tuple[Indices, Given]] = {}

        def read(at: int) -> Floats:
            rows, values = completion.open_rows(at), np.full(len(wanted[at]), np.nan)
            if not len(rows):
                return values
            own = given(at, rows)
            if at in plan.relations.order:
                self._related[at] = rows, own
            if at in one_hot:
                values[rows] = _chances(own) @ plan.columns[at].quantities(np.arange(2.0))
            else:
                values[rows] = own.best()
            return values

        super().__init__(dict(zip(wanted, parallel_map(read, list(wanted), n_jobs), strict=True)))
        # Each column of a one-hot set may be likelier 0 than 1, but one is the likeliest 1.
        for members in filter(None, one_hot_sets):
            winners = np.nan_to_num([self.values[at] for at in members], nan=-1).argmax(axis=0)
            for place, at in enumerate(members):
                is_one = (winners == place).astype(float)
                self.values[at] = plan.columns[at].deduced(is_one, is_one)

    def _other_labels(self, at: int, rows: Indices, allowed: Allowed) -> Floats:
        open_rows, given = self._related[at]
        return given.best(allowed, np.searchsorted(open_rows, rows))
