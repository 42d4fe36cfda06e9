"""polars data frames."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from qimpute.files.arrow import spliced_order
from qimpute.tables.cells import Cells, read_arrow, read_numpy, unusable
from qimpute.tables.frames.arrow import in_declared_order
from qimpute.tables.frames.base import Frame
from qimpute.tables.new_cells import NewCells


class PolarsFrame(Frame):
    def __init__(self, table: pl.DataFrame) -> None:
        self.table = table
        self.names = table.columns

    def _stored_cells(self, position: int) -> Cells:
        series = self.table.to_series(position)
        if isinstance(series.dtype, pl.Enum):
            levels, codes = series.dtype.categories.to_list(), series.to_physical().fill_null(0)
            gaps = series.is_null().to_numpy()
            return Cells("label", gaps, codes.to_numpy(), pa.string(), levels=levels, ordered=True)
        if series.dtype == pl.Categorical:
            series = series.cast(pl.String)
        if series.dtype == pl.Object or series.dtype.is_nested():
            return unusable(series.is_null().to_numpy())
        if str(series.dtype) in ("Int128", "UInt128"):  # Arrow has no such type.
            return read_numpy(np.array(series.to_list(), dtype=object))
        return read_arrow(series.to_arrow())

    def for_pandas(self) -> Any:
        return self.table.to_pandas()

    def _filled_column(self, position: int, fill: NewCells) -> pl.Series:
        series = self.table.to_series(position)
        try:
            cells = pl.Series(series.name, fill.arrow())
            dtype = cells.dtype if fill.retype else series.dtype
            if isinstance(dtype, pl.Enum):
                declared = dtype.categories.to_list()
                if added := sorted(set(cells.unique()) - set(declared)):
                    dtype = pl.Enum(in_declared_order(declared + added, fill))
                    series = series.cast(pl.String)
            if fill.retype:
                series = cells.clear(len(series))
            both = pl.concat([series.cast(dtype), cells.cast(dtype)])
        except pl.exceptions.PolarsError as error:
            raise ValueError(str(error)) from error
        return both.gather(spliced_order(len(series), fill.rows))

    def _with_columns(self, columns: Mapping[int, pl.Series]) -> pl.DataFrame:
        own = self.table.get_columns()
        return pl.DataFrame([columns.get(position, series) for position, series in enumerate(own)])

    def beside(self, names: list[Any], block: NDArray[Any], keep: list[int]) -> pl.DataFrame:
        added = [pl.Series(str(name), column) for name, column in zip(names, block.T, strict=True)]
        return pl.DataFrame([*(self.table.to_series(position) for position in keep), *added])
