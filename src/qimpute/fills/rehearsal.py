"""Which other cells a column's training rows hide, so that they look like the rows it will fill.

A circuit that has always seen a close partner relies on it, and is lost where both are missing.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.signals import Signals
from qimpute.model.first_pass import EstimatedTogether
from qimpute.planning.plan import Plan
from qimpute.relations.linear import Linear
from qimpute.relations.lookup import Lookup
from qimpute.tables.kinds.column import Column

# Some rows always show a column's companions, for new tables in which they are there.
_MOST_HIDDEN = 0.85
# The share hidden is that of the real gaps among themselves plus so many more.
_PRIOR_GAPS = 10


class TrainingValues(NamedTuple):
    """The training rows, for reading them again with cells hidden."""

    columns: Mapping[int, Column]
    values: Mapping[int, Floats]
    weights: Floats | None
    blocks: list[EstimatedTogether]

    def known_rows(self, at: int) -> Indices:
        return np.flatnonzero(~np.isnan(self.values[at]))

    def weights_of(self, rows: Indices) -> Floats:
        return np.ones(len(rows)) if self.weights is None else self.weights[rows]

    def read_for(self, sources: list[int]) -> list[int]:
        """The sources, and the columns that their gaps are estimated from."""
        return sorted({*sources, *(at for it in self._blocks_of(sources) for at in it.members)})

    def _blocks_of(self, sources: list[int]) -> list[EstimatedTogether]:
        return [block for block in self.blocks if not set(sources).isdisjoint(block.members)]

    def signals_hiding(
        self, hidden: Mapping[int, Bits], sources: list[int], rows: Indices
    ) -> Signals:
        values = {at: self.values[at][rows] for at in self.read_for(sources)}
        for at in values.keys() & hidden.keys():
            values[at][hidden[at]] = np.nan
        encoded = EncodedRows(self.columns, values)
        for block in self._blocks_of(sources):
            block.estimate(encoded)
        return encoded.signals(sources, np.arange(len(rows)))


def hidden_partners(
    plan: Plan,
    target: int,
    rows: Indices,
    gaps: Mapping[int, Bits],
    companions: Sequence[int],
    rng: np.random.Generator,
) -> dict[int, Bits]:
    """Per column, the training `rows` in which it is hidden. `gaps` are the table's own."""
    hidden: dict[int, Bits] = {}
    if companions:
        real = np.flatnonzero(gaps[target])
        examples = rng.choice(real, len(rows))
        chosen = rng.random(len(rows)) < min(len(real) / (len(real) + _PRIOR_GAPS), _MOST_HIDDEN)
        hidden = {at: gaps[at][examples] & chosen for at in companions}
    # Its circuits are read only where no relation gives the cell.
    for relation in plan.relations.of_column.get(target, ()):
        partners = [at for at in relation.members if at != target]
        if isinstance(relation, Lookup) and relation.members[0] != target:
            hidden[relation.members[0]] = np.ones(len(rows), dtype=bool)
        elif isinstance(relation, Linear) and relation.is_one_hot(plan.columns):
            hidden |= {at: np.ones(len(rows), dtype=bool) for at in partners}
        elif partners and relation.is_equality:
            none = np.zeros(len(rows), dtype=bool)
            is_given = ~np.any([hidden.get(at, none) for at in partners], axis=0)
            picked = rng.choice(partners, len(rows))
            hidden |= {at: hidden.get(at, none) | (is_given & (picked == at)) for at in partners}
    return hidden
