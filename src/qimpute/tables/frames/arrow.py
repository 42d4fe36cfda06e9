"""pyarrow tables and record batches."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qimpute.arrays import Bits, Indices
from qimpute.files.arrow import AnyArray, spliced_order, whole, without_views
from qimpute.tables.cells import Cells, read_arrow
from qimpute.tables.frames.base import Frame
from qimpute.tables.new_cells import NewCells
from qimpute.tables.storage import content_of


class ArrowFrame(Frame):
    def __init__(self, table: pa.Table | pa.RecordBatch) -> None:
        self.table = table
        self.names = table.schema.names

    def _stored_cells(self, position: int) -> Cells:
        return read_arrow(self.table.column(position))

    def gaps(self, position: int) -> Bits:
        column = self.table.column(position)
        # Reading a million different texts would take far longer.
        is_text = content_of(column.type) == "text" and position not in self.markers
        return np.asarray(column.is_null()) if is_text else super().gaps(position)

    def take(self, rows: Indices) -> pa.Table:
        columns = [without_views(column).take(rows) for column in self.table.columns]
        return pa.table(columns, names=self.names)

    def for_pandas(self) -> Any:
        return self.table.to_pandas()

    def _filled_column(self, position: int, fill: NewCells) -> pa.Array:
        return filled_array(self.table.column(position), fill)

    def _with_columns(self, columns: Mapping[int, pa.Array]) -> Any:
        arrays = [columns.get(position, array) for position, array in enumerate(self.table.columns)]
        return self._build(list(self.table.schema), arrays)

    def beside(self, names: list[Any], block: NDArray[Any], keep: list[int]) -> Any:
        fields = [self.table.field(position) for position in keep]
        arrays = [self.table.column(position) for position in keep]
        fields += [pa.field(str(name), pa.null()) for name in names]
        return self._build(fields, arrays + [pa.array(column) for column in block.T])

    def _build(self, fields: list[pa.Field], arrays: list[pa.Array]) -> Any:
        if not arrays:
            return self.table.select([])
        fields = [field.with_type(array.type) for field, array in zip(fields, arrays, strict=True)]
        schema = pa.schema(fields, self.table.schema.metadata)
        return type(self.table).from_arrays(arrays, schema=schema)


def filled_array(array: AnyArray, fill: NewCells) -> pa.Array:
    kind, cells, order = array.type, fill.arrow(), spliced_order(len(array), fill.rows)
    if fill.retype:
        cells = cells.cast(pa.string()) if pa.types.is_large_string(cells.type) else cells
        return pa.concat_arrays([pa.nulls(len(array), cells.type), cells]).take(order)
    if pa.types.is_run_end_encoded(kind):
        return pc.run_end_encode(filled_array(pc.run_end_decode(array), fill), kind.run_end_type)
    if not pa.types.is_dictionary(kind):
        plain = whole(without_views(array))
        return pa.concat_arrays([plain, cells.cast(plain.type)]).take(order).cast(kind)
    array = whole(array)
    dictionary = without_views(array.dictionary)
    cells = cells.cast(dictionary.type)
    added = cells.filter(pc.invert(pc.is_in(cells, dictionary))).unique()
    dictionary = pa.concat_arrays([dictionary, added])
    indices = pa.concat_arrays([array.indices.cast(pa.int32()), pc.index_in(cells, dictionary)])
    if len(added) and kind.ordered:
        levels = pa.array(in_declared_order(dictionary.to_pylist(), fill), dictionary.type)
        indices, dictionary = pc.index_in(dictionary, levels).take(indices), levels
    indices = indices.take(order).cast(kind.index_type)
    dictionary = dictionary.cast(kind.value_type)
    return pa.DictionaryArray.from_arrays(indices, dictionary, ordered=kind.ordered)


def in_declared_order(levels: list[Any], fill: NewCells) -> list[Any]:
    """`levels` in the order that the model knows, if it knows them all."""
    rank = {level: position for position, level in enumerate(fill.order)}
    return sorted(levels, key=rank.__getitem__) if rank.keys() >= set(levels) else levels
