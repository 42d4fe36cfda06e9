"""What a set of draws consists of, and its file: a zip of JSON, the table and NumPy arrays."""

import io
import json
import zipfile
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qimpute.arrays import Floats
from qimpute.draws.purpose import Purpose
from qimpute.errors import QimputeError, require
from qimpute.files.atomic import atomic_path
from qimpute.model.file.checked_values import checked_positions, must_hold, whole_number
from qimpute.model.file.container import DAMAGE, too_new
from qimpute.model.file.migrations import VERSION
from qimpute.model.file.saved_plans import dump_plan, parse_plan
from qimpute.model.valid_cells import Guesses
from qimpute.planning.plan import Plan
from qimpute.pooling.rubin import FIELDS, Pooled
from qimpute.tables.frames import Frame, as_frame
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.names import position_of, text_names
from qimpute.tables.storage import CONVERSION_ERRORS

FORMAT = "qimpute draws"
_DOCUMENT, _TABLE = "draws.json", "table"
_ZIP_START = b"PK\x03\x04"


class Contents(NamedTuple):
    """All that `Draws` holds, but for the way to run its chains again.

    Attributes:
        drawn: Per table, and per column's position, the cells that were drawn.
        pooled: The result of the analysis, where that is kept in place of its formula.
    """

    frame: Frame
    plan: Plan
    drawn: list[dict[int, Guesses]]
    traces: dict[str, Floats]
    purpose: Purpose
    pooled: Pooled | None = None


def dump_contents(contents: Contents) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Returns JSON values and arrays. The formula is left out, so nothing in a file is ever run."""
    _, plan, drawn, traces, purpose, pooled = contents
    document = {
        "format": FORMAT,
        "version": VERSION,
        "plan": dump_plan(plan),
        "m": len(drawn),
        "drawn": list(drawn[0]),
        "family": purpose.family,
        "weights": None if purpose.weights is None else position_of(purpose.weights, plan.names),
        "pooled": pooled and {"terms": pooled.terms, "m_needed": pooled.m_needed},
    }
    arrays: dict[str, NDArray[Any]] = {}
    for at in drawn[0]:
        arrays[f"counts-{at}"] = np.array([len(table[at].rows) for table in drawn])
        arrays[f"rows-{at}"] = np.concatenate([table[at].rows for table in drawn])
        arrays[f"values-{at}"] = np.concatenate([table[at].values for table in drawn])
        arrays[f"trace-{at}"] = traces[plan.names[at]]
    if pooled:
        arrays["pooled"] = np.array([getattr(pooled, field) for field in FIELDS])
    return document, arrays


def parse_contents(table: Any, document: dict[str, Any], arrays: Any) -> Contents:
    plan, m = parse_plan(document["plan"]), whole_number(document["m"], 1)
    frame = as_frame(table).with_markers(plan.markers)
    must_hold(text_names(frame) == plan.names, "column names")
    drawn = checked_positions(document["drawn"], plan.columns)
    columns = {at: _guesses(frame, plan, at, arrays, m) for at in drawn}
    weights = document["weights"]
    if weights is not None:
        weights = plan.names[whole_number(weights, 0, len(plan.names) - 1)]
    tables = [{at: own[index] for at, own in columns.items()} for index in range(m)]
    traces = {plan.names[at]: arrays[f"trace-{at}"].reshape(m, -1).astype(float) for at in columns}
    pooled = document["pooled"] and _pooled(document["pooled"], arrays["pooled"])
    purpose = Purpose(None, str(document["family"]), weights)
    return Contents(frame, plan, tables, traces, purpose, pooled)


def _guesses(frame: Frame, plan: Plan, at: int, arrays: Any, m: int) -> list[Guesses]:
    counts, rows = (arrays[f"{name}-{at}"].astype(np.intp) for name in ("counts", "rows"))
    values = arrays[f"values-{at}"].astype(float)
    must_hold(counts.shape == (m,) and rows.shape == values.shape == (counts.sum(),), "counts")
    must_hold((rows >= 0).all() and frame.gaps(at)[rows].all(), "rows of drawn cells")
    must_hold(np.isfinite(values).all(), "drawn values")
    if isinstance(column := plan.columns[at], LabelColumn):
        must_hold(np.isin(values, np.arange(len(column.levels))).all(), "drawn labels")
    ends = np.cumsum(counts)[:-1]
    return list(map(Guesses, np.split(rows, ends), np.split(values, ends)))


def _pooled(saved: dict[str, Any], rows: Floats) -> Pooled:
    terms, series = [str(term) for term in saved["terms"]], require("pandas", "stats").Series
    fields = {field: series(row, terms) for field, row in zip(FIELDS, rows, strict=True)}
    m_needed = saved["m_needed"] and whole_number(saved["m_needed"], 1)
    return Pooled(terms, **fields, m_needed=m_needed)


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
