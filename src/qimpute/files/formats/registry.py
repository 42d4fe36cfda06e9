"""Tell formats apart: an input by its content, an output by its extension."""

import gzip
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO

import pyarrow as pa

from qimpute.errors import QimputeError
from qimpute.files.atomic import STANDARD_STREAM, atomic_path
from qimpute.files.formats.delimited import write_delimited
from qimpute.files.formats.encoding import GZIP_MAGIC, open_bytes
from qimpute.files.options import MAX_UNPACKED_BYTES, ReadOptions
from qimpute.files.source import Source

# Each format's module, reader, and writer of new files.
_FORMATS = {
    "text": ("delimited", "DelimitedSource", "write_delimited"),
    "parquet": ("parquet", "ParquetSource", "write_parquet"),
    "json": ("json_lines", "JsonSource", "write_json_lines"),
    "xlsx": ("workbook", "WorkbookSource", "write_workbook"),
    "spss": ("statistical", "SpssSource", "write_spss"),
    "stata": ("statistical", "StataSource", "write_stata"),
}
_EXTENSIONS = {
    **dict.fromkeys([".csv", ".tsv", ".tab", ".txt", ".dat"], "text"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".jsonl", ".ndjson", ".json"], "json"),
    **dict.fromkeys([".xlsx", ".xlsm"], "xlsx"),
    **dict.fromkeys([".sav", ".zsav"], "spss"),
    ".dta": "stata",
}
_UNSUPPORTED = {".xls", ".xlsb", ".ods", ".feather", ".arrow", ".sas7bdat", ".rds", ".zip", ".bz2"}
_UNSUPPORTED |= {".xz", ".zst", ".h5", ".pkl", ".orc", ".avro", ".qic", ".html", ".xml", ".pdf"}
_SUPPORTED = ".csv, .tsv, .parquet, .xlsx, .jsonl, .sav or .dta"
_SIGNATURES = {
    "parquet": rb"PAR1[\x00-\x1f]",
    "xlsx": rb"PK\x03\x04",
    "spss": rb"\$FL[23]",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
}


def extension(name: str | Path) -> str:
    return Path(str(name).lower().removesuffix(".gz")).suffix


def output_format(output: str | Path) -> str | None:
    """The format that an output's name asks for, if any."""
    if (suffix := extension(output)) in _UNSUPPORTED:
        raise QimputeError(f"Cannot write {suffix} files. End the output's name in {_SUPPORTED}.")
    return _EXTENSIONS.get(suffix)


def output_separator(output: str | Path) -> str:
    return "\t" if extension(output) in (".tsv", ".tab") else ","


def _input_format(path: Path, name: str) -> str:
    with open_bytes(path) as file:
        head = file.read(4096)
    if not head:
        raise QimputeError("It is empty.")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise QimputeError(
            "It is an old Excel file, or one with a password. Save it as .xlsx, without one."
        )
    suffix = extension(name)
    if suffix in _UNSUPPORTED and suffix != ".xls":  # many an .xls export is really text
        raise QimputeError(f"{suffix} files are not read. Save the table as {_SUPPORTED}.")
    for format_, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return format_
    named = _EXTENSIONS.get(suffix, "text")
    if named == "json" or re.match(rb'\W{0,3}\s*\[?\s*\{\s*"', head.replace(b"\0", b"")):
        return "json"
    if named != "text":
        raise QimputeError(f"It is damaged, or is not the {suffix} file that its name says.")
    if re.match(rb"\W{0,3}\s*<(\?xml|!doctype|html|table)", head, re.IGNORECASE):
        raise QimputeError(f"It is a web page or XML. Save the table as {_SUPPORTED}.")
    return "text"


def _spool(stream: IO[bytes], path: Path) -> Path:
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path


@contextmanager
def open_source(name: str, options: ReadOptions) -> Iterator[tuple[str, Source]]:
    """Open a file, a pipe or `-`, and give its format and its reader."""
    path = Path(name)
    if path.is_dir():
        raise QimputeError("It is a folder. Name a file.")
    with tempfile.TemporaryDirectory(prefix="qimpute-") as folder:
        # A stream can be read only once, and we make several passes.
        if name == STANDARD_STREAM:
            path = _spool(sys.stdin.buffer, Path(folder, "input"))
        elif not path.is_file():
            with path.open("rb") as stream:
                path = _spool(stream, Path(folder, "input"))
        format_ = _input_format(path, name)
        with path.open("rb") as file:
            packed = file.read(2) == GZIP_MAGIC
        if packed and format_ != "text":
            with open_bytes(path) as stream:
                path = _spool(stream, Path(folder, "unpacked"))
        if format_ not in ("text", "parquet") and path.stat().st_size > MAX_UNPACKED_BYTES:
            raise QimputeError(
                f"It is larger than {MAX_UNPACKED_BYTES >> 30} GB, the limit for a format that is "
                "read whole. Save it as CSV or Parquet, which have no limit."
            )
        module, reader, _ = _FORMATS[format_]
        yield format_, getattr(import_module(f"{__package__}.{module}"), reader)(path, options)


@contextmanager
def output_path(output: str | Path) -> Iterator[Path]:
    """Like `atomic_path`, and packs the result if the name ends in .gz."""
    with atomic_path(output) as path:
        if not str(output).lower().endswith(".gz"):
            yield path
            return
        with tempfile.TemporaryDirectory(prefix=".qimpute-", dir=path.parent) as folder:
            yield (plain := Path(folder, "plain"))
            # No name and no time in the header, so that equal content gives equal bytes.
            with (
                plain.open("rb") as content,
                path.open("wb") as file,
                gzip.GzipFile("", "wb", 6, file, mtime=0) as packed,
            ):
                shutil.copyfileobj(content, packed)


def write_tables(output: str | Path, tables: Iterable[pa.Table], gap: str = "") -> None:
    """Write tables, one below the other, as a new file. `gap` is how text spells a null."""
    format_ = output_format(output) or "text"
    module, _, writer = _FORMATS[format_]
    with output_path(output) as path:
        if format_ == "text":
            write_delimited(path, tables, output_separator(output), gap)
        elif extension(output) == ".xlsm":
            raise QimputeError("A new workbook has no macros. End the output's name in .xlsx.")
        else:
            write = getattr(import_module(f"{__package__}.{module}"), writer)
            write(path, tables, **({"array": True} if extension(output) == ".json" else {}))
