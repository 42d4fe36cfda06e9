"""A user's table as bytes that hold no code, and back as the same kind of table."""

import io
from importlib import import_module
from typing import Any

import numpy as np
import pyarrow as pa

from qimpute.errors import QimputeError, require
from qimpute.tables.storage import CONVERSION_ERRORS


def table_bytes(table: Any) -> tuple[dict[str, Any], bytes]:
    """A description and the content. A table that would not come back as it is gets an error."""
    try:
        if isinstance(table, np.ndarray):
            if np.ma.isMA(table):
                raise TypeError("it is a masked array")
            np.save(buffer := io.BytesIO(), table, allow_pickle=False)
            return {"kind": "numpy"}, buffer.getvalue()
        if isinstance(table, pa.Table | pa.RecordBatch):
            return {"kind": type(table).__name__}, _as_arrow_file(pa.table(table))
        if type(table).__module__.startswith("polars"):
            table.write_ipc(buffer := io.BytesIO())
            return {"kind": "polars"}, buffer.getvalue()
        return _pandas_bytes(table)
    except (*CONVERSION_ERRORS, pa.ArrowException) as error:
        raise QimputeError(
            f"The table cannot be saved as it is ({error}). Give each column one type and a plain "
            "name in a data frame, or pickle the draws."
        ) from error


def _as_arrow_file(table: pa.Table) -> bytes:
    # The stream format, as only it lets a column's dictionary change between chunks.
    with pa.ipc.new_stream(buffer := io.BytesIO(), table.schema) as writer:
        writer.write_table(table)
    return buffer.getvalue()


def _pandas_bytes(table: Any) -> tuple[dict[str, Any], bytes]:
    names = table.columns.tolist()
    if not all(type(name) in (str, int, float, bool) for name in names):
        raise TypeError("a column's name is neither a text nor a number")
    objects = [at for at, dtype in enumerate(table.dtypes) if dtype == np.dtype(object)]
    description = {"kind": "pandas", "names": names, "objects": objects}
    numbered = table.set_axis([f"column {at}" for at in range(len(names))], axis=1)
    content = _as_arrow_file(pa.Table.from_pandas(numbered))
    again = table_from_bytes(description, content)
    for (name, before), (_, after) in zip(table.items(), again.items(), strict=True):
        if not before.dropna().equals(after.dropna()):
            raise TypeError(f"column {name!r} would change")
    return description, content


def table_from_bytes(description: dict[str, Any], content: bytes) -> Any:
    kind = description["kind"]
    if kind == "numpy":
        return np.load(io.BytesIO(content), allow_pickle=False)
    if kind == "polars":
        return import_module("polars").read_ipc(io.BytesIO(content))
    table = pa.ipc.open_stream(content).read_all()
    table.validate(full=True)
    if kind == "RecordBatch" and len(table):
        return table.combine_chunks().to_batches()[0]
    if kind != "pandas":
        return table
    pandas, frame = require("pandas", "stats"), table.to_pandas()
    for at in description["objects"]:
        frame.isetitem(at, pandas.Series(table[at].to_pylist(), frame.index, dtype=object))
    return frame.set_axis(description["names"], axis=1)
