"""The draws' file: a zip archive of a JSON document, the table, and NumPy arrays."""

import io
import json
import zipfile
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from qimpute.draws.contents import FORMAT, Contents, dump_contents, parse_contents
from qimpute.errors import QimputeError, require
from qimpute.files.atomic import atomic_path
from qimpute.model.file.checked_values import must_hold, whole_number
from qimpute.model.file.container import DAMAGE, too_new
from qimpute.model.file.migrations import VERSION
from qimpute.tables.storage import CONVERSION_ERRORS

_DOCUMENT, _TABLE = "draws.json", "table"
_ZIP_START = b"PK\x03\x04"


def write_draws(path: str | PathLike[str], contents: Contents) -> None:
    document, arrays = dump_contents(contents)
    document["table"], table = table_bytes(contents.frame.table)
    members = {_DOCUMENT: json.dumps(document).encode(), _TABLE: table}
    with atomic_path(Path(path)) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        # A ZipInfo has a fixed date, so the same draws give the same bytes.
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
        for name, array in arrays.items():
            np.save(buffer := io.BytesIO(), array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), buffer.getvalue())


def holds_draws(path: str | PathLike[str]) -> bool:
    """Returns whether the file starts as a zip archive does. A model file does not."""
    try:
        if not Path(path).is_file():  # Reading from a pipe would use it up.
            return False
        with Path(path).open("rb") as file:
            return file.read(len(_ZIP_START)) == _ZIP_START
    except OSError:
        return False


def read_draws(path: str | PathLike[str]) -> Contents:
    try:
        with zipfile.ZipFile(path) as archive:
            # Nothing is packed, so a small file cannot ask for much memory.
            is_plain = all(it.compress_type == zipfile.ZIP_STORED for it in archive.infolist())
            must_hold(is_plain, "packing")
            document: dict[str, Any] = json.loads(archive.read(_DOCUMENT))
            must_hold(document["format"] == FORMAT, "format")
            if (version := whole_number(document["version"], 1)) <= VERSION:
                arrays = {
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                    for name in archive.namelist()
                    if name.endswith(".npy")
                }
                table = table_from_bytes(document["table"], archive.read(_TABLE))
                return parse_contents(table, document, arrays)
    except (zipfile.BadZipFile, EOFError, MemoryError, pa.ArrowException, *DAMAGE) as error:
        raise QimputeError(
            f"{path} is damaged, or is not a qimpute model or set of draws ({str(error)[:200]}). "
            "Copy it again, or make a new one with `save`."
        ) from None
    raise too_new(path, version)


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
