"""Two-dimensional arrays, and lists of rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qimpute.errors import QimputeError
from qimpute.tables.cells import Cells, read_numpy
from qimpute.tables.frames.base import Frame
from qimpute.tables.new_cells import NewCells


class NumpyFrame(Frame):
    has_names = False

    def __init__(self, table: Any) -> None:
        self.table = _checked_array(table)
        self.names = list(range(self.table.shape[1]))

    def _stored_cells(self, position: int) -> Cells:
        column = self.table[:, position]
        cells = read_numpy(np.ma.getdata(column))
        return cells.hiding(np.ma.getmaskarray(column)) if np.ma.isMA(column) else cells

    def _filled_column(self, position: int, fill: NewCells) -> NewCells:
        if isinstance(fill.cells, list) or fill.retype or self.table.dtype.kind not in "fiubMm":
            return fill._replace(cells=fill.objects())
        return fill._replace(cells=fill.cells.to_numpy(zero_copy_only=False))

    def _with_columns(self, columns: Mapping[int, NewCells]) -> NDArray[Any]:
        dtype = self.table.dtype
        if dtype.kind in "US":  # Fixed widths would cut a longer label short.
            widths = (np.array(fill.cells.tolist(), dtype.kind).dtype for fill in columns.values())  # type: ignore[union-attr]
            dtype = np.result_type(dtype, *widths)
        retype = any(fill.retype for fill in columns.values())
        table = _as_objects(self.table) if retype else self.table.astype(dtype)
        if isinstance(table, np.ma.MaskedArray):
            table = np.ma.array(table.data, mask=np.ma.getmaskarray(table).copy())
        for position, fill in columns.items():
            table[fill.rows, position] = fill.cells
        return table

    def beside(self, names: list[Any], block: NDArray[Any], keep: list[int]) -> NDArray[Any]:
        if not keep:
            return block
        kept = self.table[:, keep]
        stack = np.ma.hstack if np.ma.isMA(kept) else np.hstack
        return stack([kept if kept.dtype.kind in "fiub" else _as_objects(kept), block])


def _as_objects(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind not in "Mm":
        return array.astype(object)
    # astype would turn nanosecond times into integers.
    return np.fromiter(array.flat, dtype=object, count=array.size).reshape(array.shape)


def _checked_array(table: Any) -> NDArray[Any]:
    # The wording of these errors is the one that scikit-learn's checks look for.
    if hasattr(table, "tocsr"):
        raise QimputeError("A sparse matrix has zeros, not gaps. Pass a dense array: X.toarray().")
    if hasattr(table, "collect"):
        raise QimputeError("A lazy frame holds no rows yet. Pass table.collect().")
    try:
        array = table if np.ma.isMA(table) else np.asarray(table)
        if array.dtype.kind in "US" and not isinstance(table, np.ndarray):
            array = np.array(table, dtype=object)  # Or NaN would turn into the text "nan".
    except ValueError:
        raise QimputeError(
            "The rows differ in length. Give each row one cell per column."
        ) from None
    if array.ndim != 2:
        raise QimputeError(
            f"Expected a table: a pandas, polars or pyarrow frame or a 2D array, but got "
            f"{type(table).__name__} with {array.ndim} dimension(s). Reshape your data; for one "
            "column, use array.reshape(-1, 1)."
        )
    if array.dtype.kind == "c":
        raise QimputeError("Complex data not supported. Pass real and imaginary parts as columns.")
    if not array.shape[1]:
        raise QimputeError(
            f"Found an array with 0 feature(s) (shape={array.shape}) while a minimum of 1 is "
            "required."
        )
    return array
