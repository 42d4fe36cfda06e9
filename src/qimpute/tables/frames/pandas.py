"""pandas data frames."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from qimpute.tables.cells import Cells, read_arrow, read_numpy, read_objects
from qimpute.tables.fills import Fill
from qimpute.tables.frames.arrow import filled_array, in_declared_order
from qimpute.tables.frames.base import Frame


class PandasFrame(Frame):
    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self.names = list(table.columns)
        self._series = [series for _, series in table.items()]

    def cells(self, position: int) -> Cells:
        array, dtype = self._series[position].array, self._series[position].dtype
        if isinstance(dtype, pd.CategoricalDtype):
            levels, ordered = list(dtype.categories), bool(dtype.ordered)
            return Cells("label", array.codes < 0, array.codes, levels=levels, ordered=ordered)
        if isinstance(dtype, pd.PeriodDtype):
            return Cells("number", array.isna(), array.asi8, pa.int64())
        if isinstance(dtype, np.dtype | pd.SparseDtype):
            return read_numpy(np.asarray(array))
        if isinstance(dtype, pd.IntervalDtype) or not (
            hasattr(array, "__arrow_array__") or isinstance(dtype, pd.DatetimeTZDtype)
        ):
            return read_objects(np.asarray(array, dtype=object))
        return read_arrow(pa.array(self._series[position]))

    def _filled_column(self, position: int, fill: Fill) -> Any:
        series = self._series[position]
        dtype = series.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return _filled_categorical(series.array, fill)
        if isinstance(dtype, pd.ArrowDtype):
            return pd.arrays.ArrowExtensionArray(filled_array(pa.array(series), fill))
        if isinstance(dtype, pd.PeriodDtype):
            ordinals = series.array.asi8.copy()
            ordinals[fill.rows] = fill.arrow(pa.int64()).to_numpy()
            return pd.arrays.PeriodArray(ordinals, dtype=dtype)
        if isinstance(dtype, pd.SparseDtype):
            dense = PandasFrame(series.sparse.to_dense().to_frame())._filled_column(0, fill)
            return pd.array(dense, dtype=dtype)
        if dtype == np.dtype(object) or fill.retype:
            objects = series.to_numpy(dtype=object, copy=True)
            objects[fill.rows] = fill.objects()
            column = pd.Series(objects, dtype=object)
            return column if dtype == np.dtype(object) else column.infer_objects()
        if isinstance(dtype, np.dtype):
            values = series.to_numpy(copy=True)
            values[fill.rows] = fill.arrow(pa.from_numpy_dtype(dtype)).to_numpy(False)
            return values
        array = series.array.copy()
        if isinstance(dtype, pd.IntervalDtype):
            array[fill.rows] = pd.array(fill.objects(), dtype=dtype)
        else:
            array[fill.rows] = dtype.__from_arrow__(fill.arrow(pa.array(series.iloc[:0]).type))
        return array

    def _with_columns(self, columns: Mapping[int, Any]) -> pd.DataFrame:
        # Built by position and without the index, so that nothing is aligned by label.
        series = {
            position: pd.Series(column, dtype=column.dtype, copy=False)
            for position, own in enumerate(self._series)
            for column in [columns[position] if position in columns else own.array.copy()]
        }
        table = pd.DataFrame(series, index=pd.RangeIndex(len(self)), copy=False)
        table.index, table.columns, table.attrs = (
            self.table.index, self.table.columns, self.table.attrs,
        )  # fmt: skip
        return table

    def beside(self, names: list[Any], block: NDArray[Any], keep: list[int]) -> pd.DataFrame:
        added = pd.DataFrame(block, columns=pd.Index(names, tupleize_cols=False))
        kept = [self.table.iloc[:, keep].reset_index(drop=True)] if keep else []
        return pd.concat([*kept, added], axis=1).set_axis(self.table.index)


def _filled_categorical(array: pd.Categorical, fill: Fill) -> pd.Categorical:
    cells, declared = fill.objects().tolist(), list(array.categories)
    if added := [cell for cell in dict.fromkeys(cells) if cell not in set(declared)]:
        levels = declared + added
        array = array.set_categories(in_declared_order(levels, fill) if array.ordered else levels)
    code_of = {level: code for code, level in enumerate(array.categories)}
    codes = array.codes.copy()
    codes[fill.rows] = [code_of[cell] for cell in cells]
    return pd.Categorical.from_codes(codes, dtype=array.dtype)
