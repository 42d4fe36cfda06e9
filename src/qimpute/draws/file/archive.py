"""The draws' file: a zip archive of a JSON document, the table, and NumPy arrays."""

import io
import json
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from qimpute.draws.file.contents import FORMAT, Contents, dump_contents, parse_contents
from qimpute.draws.file.tables import table_bytes, table_from_bytes
from qimpute.errors import QimputeError
from qimpute.files.atomic import atomic_path
from qimpute.model.file.checked_values import must_hold, whole_number
from qimpute.model.file.container import DAMAGE, too_new
from qimpute.model.file.migrations import VERSION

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
    """By its first bytes. A model is no zip archive."""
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
