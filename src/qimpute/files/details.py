"""New columns that say how sure each fill is."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qimpute.files.arrow import flags
from qimpute.files.source import Added, Patch
from qimpute.files.spelling.column import FileColumn
from qimpute.files.spelling.numbers import NumberStyle
from qimpute.files.table_file import TableFile

LOW, HIGH, PROBABILITY = "low", "high", "probability"
_DECIMALS = 3


class Detail(NamedTuple):
    """An end of the intervals of a column's fills, or their probabilities."""

    column: str
    sort: str

    @property
    def key(self) -> str:
        """Its name in a filled table, which no column of a file has."""
        return f"{self.column}\0{self.sort}"


def spelled_detail(
    file: TableFile, column: FileColumn, detail: Detail, filled: pa.Table | None, fill: Patch | None
) -> Added:
    """The detail of the cells in `fill`. The end of an interval is spelled as a fill would be."""
    like = None if detail.sort == PROBABILITY else column.position
    if filled is None or fill is None:
        return Added(None, like)
    values = filled[detail.key].combine_chunks().take(fill.rows)
    rows, values = fill.rows[flags(values.is_valid())], values.drop_null()
    if not len(rows):
        return Added(None, like)
    if like is not None:
        return Added(Patch(rows, *column.spell(values)), like)
    rounded = np.round(values.to_numpy(), _DECIMALS)
    styles = (it.style for it in file.columns if isinstance(it.style, NumberStyle))
    has_comma = file.format == "text" and any(style.decimal == "," for style in styles)
    texts = [f"{it:.{_DECIMALS}f}".replace(".", "," if has_comma else ".") for it in rounded]
    return Added(Patch(rows, pa.array(texts, pa.string()), pa.array(rounded)), None)
