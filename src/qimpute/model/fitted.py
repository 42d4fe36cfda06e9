"""All that a fit leaves behind."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from qimpute.model.table_model import TableModel


class TextRounding(NamedTuple):
    """How many decimals a text file gives a number; if scientific, before the exponent."""

    decimals: int
    is_scientific: bool


@dataclass(frozen=True)
class Fitted:
    model: TableModel
    # The columns that had gaps.
    with_gaps: list[int]
    has_names: bool
    # scikit-learn's feature_names_in_: only if every name was text.
    feature_names: list[str] | None
    # For a fit on a text file: how the commands round the fills that they write back to it.
    text_rounding: Mapping[int, TextRounding] = field(default_factory=dict)

    def with_quantiles_of(self, names: Collection[str]) -> "Fitted":
        """With only these columns' calibrations, all made now, so that it is light to send."""
        model, wanted = self.model, set(names)
        spreads = {at: model.spreads[at] for at in model.spreads if model.plan.names[at] in wanted}
        return replace(self, model=replace(model, spreads=spreads))
