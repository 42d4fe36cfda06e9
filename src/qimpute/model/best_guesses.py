"""Reading the circuits of some rows for point fills."""

from collections.abc import Mapping

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.encoding import EncodedRows
from qimpute.model.column_model import ColumnModel, LabelModel, Runner
from qimpute.model.valid_cells import Completion, GivenValues
from qimpute.runtime.parallel import parallel_map
from qimpute.tables.relations.linear import Linear


class BestGuesses(GivenValues):
    """Each gap's expected number or likeliest label, among those that relations allow."""

    def __init__(
        self,
        models: Mapping[int, ColumnModel],
        completion: Completion,
        encoded: EncodedRows,
        n_jobs: int | None,
        runner: Runner | None,
    ) -> None:
        self._models, self._encoded, self._runner = models, encoded, runner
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
                values[rows] = models[at].point_values(
                    encoded.signals(models[at].sources, rows), runner
                )
            return values

        super().__init__(dict(zip(wanted, parallel_map(read, list(wanted), n_jobs), strict=True)))
        # Each column of a one-hot group may be likelier 0 than 1, but one is the likeliest 1.
        for group in filter(None, groups):
            winners = np.nan_to_num([self.values[at] for at in group], nan=-1).argmax(axis=0)
            for place, at in enumerate(group):
                is_one = (winners == place).astype(float)
                self.values[at] = plan.columns[at].deduced(is_one, is_one)

    def chances(self, at: int, rows: Indices) -> Floats:
        model = self._models[at]
        assert isinstance(model, LabelModel)
        return model.probabilities(self._encoded.signals(model.sources, rows), self._runner)
