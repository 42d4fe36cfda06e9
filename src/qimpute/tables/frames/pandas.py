"""pandas data frames."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from qimpute.tables.cells import Cells, read_arrow, read_numpy
from qimpute.tables.frames.arrow import filled_array, in_declared_order
from qimpute.tables.frames.base import Frame
from qimpute.tables.new_cells import NewCells


class PandasFrame(Frame):
    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self.names = list(table.columns)

    @cached_property
    def _arrays(self) -> list[Any]:
        return [_array_of(series) for _, series in self.table.items()]

    def _stored_cells(self, position: int) -> Cells:
        array = self._arrays[position]
        dtype = array.dtype
        if isinstance(dtype, np.dtype | pd.SparseDtype):
            return read_numpy(np.asarray(array))
        if isinstance(dtype, pd.CategoricalDtype):
            codes, kind = array.codes, _arrow_type(dtype.categories)
            levels, ordered = dtype.categories.tolist(), bool(dtype.ordered)
            return Cells("label", codes < 0, codes, kind, levels=levels, ordered=ordered)
        if isinstance(dtype, pd.PeriodDtype):
            return read_numpy(np.asarray(array.to_timestamp()))
        has_arrow_form = hasattr(array, "__arrow_array__") or isinstance(dtype, pd.DatetimeTZDtype)
        if isinstance(dtype, pd.IntervalDtype) or not has_arrow_form:
            return read_numpy(np.asarray(array, dtype=object))
        return read_arrow(pa.array(array))

    def _filled_column(self, position: int, fill: NewCells) -> Any:
        return _filled(self._arrays[position], fill)

    def _with_columns(self, columns: Mapping[int, Any]) -> pd.DataFrame:
        arrays = [columns[at] if at in columns else it.copy() for at, it in enumerate(self._arrays)]
        return self._build(arrays, self.table.columns.copy())

    def beside(self, names: list[Any], block: NDArray[Any], keep: list[int]) -> pd.DataFrame:
        if not keep:
            columns = pd.Index(names, tupleize_cols=False)
            return pd.DataFrame(block, self.table.index.copy(), columns, copy=False)
        columns = self.table.columns[keep]
        if names:
            padded = [(name, *[""] * (columns.nlevels - 1)) for name in names]
            added = pd.Index(padded if columns.nlevels > 1 else names)
            columns = columns.append(added.set_names(columns.names))
        return self._build([self._arrays[position] for position in keep] + list(block.T), columns)

    def _build(self, arrays: list[Any], columns: pd.Index) -> pd.DataFrame:
        """Make a frame with this one's index. Arrays join by position, so pandas aligns nothing."""
        rows = pd.RangeIndex(len(self))
        data = {
            position: pd.Series(array, rows, object, copy=False) if array.dtype == object else array
            for position, array in enumerate(arrays)
        }
        table = pd.DataFrame(data, index=rows, copy=False)
        table.index, table.columns = self.table.index.copy(), columns
        table.attrs = deepcopy(self.table.attrs)
        return table


def _arrow_type(categories: pd.Index) -> pa.DataType | None:
    if categories.empty or isinstance(categories.dtype, pd.IntervalDtype | pd.PeriodDtype):
        return None
    if isinstance(categories.dtype, pd.StringDtype):
        return pa.string()
    if categories.dtype == object:
        return read_numpy(categories.to_numpy()).stored_as
    return pa.array(categories[:0]).type


def _array_of(series: pd.Series) -> Any:
    """A NumPy array, or one of pandas' extension arrays."""
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def _filled(array: Any, fill: NewCells) -> Any:
    dtype = array.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _filled_categorical(array, fill)
    if isinstance(dtype, pd.ArrowDtype):
        return pd.arrays.ArrowExtensionArray(filled_array(pa.array(array), fill))
    if isinstance(dtype, pd.SparseDtype):
        dense = np.asarray(_filled(np.asarray(array), fill))
        return pd.arrays.SparseArray(dense, dtype=None if fill.retype else dtype)
    if isinstance(dtype, pd.IntervalDtype):
        array = array.copy()
        array[fill.rows] = pd.array(_revived(fill.objects(), dtype), dtype=dtype)
        return array
    if dtype == np.dtype(object) or (fill.retype and isinstance(fill.cells, list)):
        objects = np.array(array, dtype=object)
        objects[fill.rows] = fill.objects()
        return objects
    if fill.retype:
        return _array_of(filled_array(pa.nulls(len(array)), fill).to_pandas()).copy()
    if isinstance(array, pd.arrays.ArrowStringArray):  # Assigning to one is several times slower.
        return dtype.__from_arrow__(filled_array(pa.array(array), fill))
    array = array.copy()
    if isinstance(dtype, np.dtype):
        array[fill.rows] = fill.arrow().to_numpy(zero_copy_only=False)
    elif isinstance(dtype, pd.PeriodDtype):
        array[fill.rows] = _nearest_periods(fill.arrow().to_numpy(), dtype)
    elif hasattr(dtype, "__from_arrow__") and not isinstance(fill.cells, list):
        array[fill.rows] = dtype.__from_arrow__(fill.cells)
    else:
        array[fill.rows] = fill.objects()
    return array


def _nearest_periods(moments: NDArray[Any], dtype: pd.PeriodDtype) -> Any:
    """The periods whose starts are nearest. Rounding down would make every fill early."""
    ordinals = pd.DatetimeIndex(moments).to_period(dtype.freq).asi8
    start, following = (
        np.asarray(pd.arrays.PeriodArray(ordinals + step, dtype=dtype).to_timestamp())
        for step in (0, 1)
    )
    return pd.arrays.PeriodArray(ordinals + (moments - start > following - moments), dtype=dtype)


def _revived(labels: Any, dtype: Any) -> list[Any]:
    """Turn text back into intervals or periods, which a loaded model knows only as text."""

    def revive(label: str) -> Any:
        if isinstance(dtype, pd.PeriodDtype):
            return pd.Period(label, dtype.freq)
        left, right = pd.Series(label[1:-1].split(", ")).astype(dtype.subtype)
        return pd.Interval(left, right, dtype.closed)

    if not isinstance(dtype, pd.IntervalDtype | pd.PeriodDtype):
        return list(labels)
    revived = {label: revive(label) for label in set(labels) if isinstance(label, str)}
    return [revived.get(label, label) for label in labels]


def _filled_categorical(array: pd.Categorical, fill: NewCells) -> pd.Categorical:
    categories = array.categories
    cells, declared = _revived(fill.objects(), categories.dtype), categories.tolist()
    code_of = {level: code for code, level in enumerate(declared)}
    if added := [cell for cell in dict.fromkeys(cells) if cell not in code_of]:
        levels = declared + added
        if array.ordered:
            fill = fill._replace(order=tuple(_revived(fill.order, categories.dtype)))
            levels = in_declared_order(levels, fill)
        dtype = categories.dtype if declared and not fill.retype else None
        array = array.set_categories(pd.Index(levels, dtype, tupleize_cols=False))
        code_of = {level: code for code, level in enumerate(levels)}
    codes = array.codes.copy()
    codes[fill.rows] = [code_of[cell] for cell in cells]
    return pd.Categorical.from_codes(codes, dtype=array.dtype, validate=False)
