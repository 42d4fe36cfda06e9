"""The formats that are read and written: an input's by its content, an output's by its name."""

import re
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple
from zipfile import ZipFile

import pyarrow as pa

from qimpute.errors import QimputeError
from qimpute.files import packing
from qimpute.files.atomic import STANDARD_STREAM, atomic_path
from qimpute.files.formats.delimited import write_delimited
from qimpute.files.options import MAX_UNPACKED_BYTES, ReadOptions
from qimpute.files.source import Source

# What each is called, its suffixes, and a pattern for its first bytes.
_FOREIGN = [
    ("an Arrow (Feather) file", ".feather .arrow .arrows .ipc", rb"ARROW1\0|FEA1[\0-\x1f]"),
    ("an ORC file", ".orc", rb"ORC[\0-\x08\x0e-\x1f]"),
    ("an Avro file", ".avro", rb"Obj\x01"),
    ("an encrypted Parquet file", "", rb"PARE[\0-\x08\x0e-\x1f]"),
    ("an R data file", ".rds .rda .rdata", rb"RD[ABX][23]\n|X\n\0\0\0"),
    ("an HDF5 file", ".h5 .hdf5 .hdf .h5ad", rb"\x89HDF"),
    ("a NetCDF file", ".nc", rb"CDF[\x01\x02\x05]"),
    ("a MATLAB file", ".mat", rb"MATLAB \d\.\d MAT"),
    ("a NumPy array", ".npy .npz", rb"\x93NUMPY"),
    ("a Python pickle", ".pkl .pickle .joblib", rb"\x80[\x04\x05]\x95"),
    ("an SQLite database", ".sqlite .sqlite3 .gpkg", rb"SQLite format 3\0"),
    ("a DuckDB database", ".duckdb", rb".{8}DUCK.\0"),
    ("an Access database", ".mdb .accdb", rb"\0\x01\0\0Standard (Jet|ACE)"),
    ("a dBase table", ".dbf", None),
    ("a shapefile", ".shp", None),
    ("an SPSS portable file", ".por", rb".{0,200}SPSS PORT FILE"),
    ("an encrypted SPSS file", "", rb".{8}ENCRYPTEDSAV"),
    ("a SAS catalog of formats", ".sas7bcat", rb"\0{12}\xc2\xea\x81\x63"),
    ("a SAS CPORT file", ".cpt", rb"\*\*COMPRESSED\*\*"),
    ("a JMP table", ".jmp", None),
    ("a Minitab worksheet", ".mtw .mpx", None),
    ("a Systat file", ".syd", None),
    ("an Apple Numbers document", ".numbers", None),
    ("a Word or PowerPoint document", ".doc .docx .ppt .pptx", None),
    ("an OpenDocument text", ".odt", None),
    ("a rich text document", ".rtf", rb"\{\\rtf"),
    ("a PDF document", ".pdf", rb"%PDF-\d"),
    ("a picture", ".png .jpg .jpeg .gif .tif .tiff", rb"\x89PNG|\xff\xd8\xff|GIF8[79]a"),
    ("a tar archive", ".tar .tgz", rb".{257}ustar[\0 ]"),
    ("a 7-Zip archive", ".7z", rb"7z\xbc\xaf"),
    ("a RAR archive", ".rar", rb"Rar!\x1a"),
    ("packed with LZ4", ".lz4", rb"\x04\x22\x4d\x18"),
    ("packed with Unix compress", ".z", rb"\x1f\x9d"),
    ("a YAML document", ".yaml .yml", None),
    ("a qimpute model", ".qic", None),
    ("a web page or XML", ".html .htm .xml .fods", rb"(?i)\W{0,3}\s*<(\?xml|!doctype|html|table)"),
]
FOREIGN_SUFFIXES = {suffix: name for name, suffixes, _ in _FOREIGN for suffix in suffixes.split()}


class _Format(NamedTuple):
    suffixes: str
    signature: bytes | None  # a pattern for the first bytes
    reader: str


_STATA_START = rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"
_FORMATS = {
    "text": _Format(".csv .tsv .tab .txt .dat", None, "aligned.open_text"),
    "parquet": _Format(".parquet .pq", rb"PAR1[\x00-\x1f]", "parquet.ParquetSource"),
    "json": _Format(".jsonl .ndjson .json", None, "json_lines.JsonSource"),
    "xlsx": _Format(".xlsx .xlsm", None, "sheets.xlsx.WorkbookSource"),
    "sheets": _Format(".xls .xlsb .ods", rb"\xd0\xcf\x11\xe0", "sheets.grid.ReadOnlySheetSource"),
    "spss": _Format(".sav .zsav", rb"\$FL[23]", "stats.sources.SpssSource"),
    "stata": _Format(".dta", _STATA_START, "stats.sources.StataSource"),
    "sas": _Format(".sas7bdat", rb"\0{12}\xc2\xea\x81\x60", "stats.sources.SasSource"),
    "xport": _Format(".xpt", rb"HEADER RECORD\*{7}LIB", "stats.sources.XportSource"),
    "arff": _Format(".arff", rb"(?i)(\xef\xbb\xbf)?(\s|%.*\n)*+@relation\b", "arff.ArffSource"),
}
# What writes a new file of each format other than text.
_WRITERS = {
    "parquet": "parquet.write_parquet",
    "json": "json_lines.write_json_lines",
    "xlsx": "sheets.new_workbook.write_workbook",
    "spss": "stats.new_files.write_spss",
    "stata": "stats.new_files.write_stata",
}
# The formats that are only read, and the output to choose instead.
_READ_ONLY = {"sheets": ".xlsx", "sas": ".parquet or .csv", "xport": ".parquet or .csv"}
_EXTENSIONS = {suffix: key for key, entry in _FORMATS.items() for suffix in entry.suffixes.split()}
_SUPPORTED = ".csv, .tsv, .parquet, .xlsx, .jsonl, .sav or .dta"
# Enough to pass the comments that open an ARFF file.
_HEAD_BYTES = 2**16


def _loaded(name: str) -> Any:
    module, _, member = name.rpartition(".")
    return getattr(import_module(f"{__package__}.{module}"), member)


def extension(name: str | Path) -> str:
    """The `.csv` of `data.csv` and of `data.csv.gz`."""
    return Path(str(name).lower().removesuffix(packing.packing_suffix(name))).suffix


def output_format(output: str | Path) -> str | None:
    """The format that an output's name asks for, if any."""
    suffix = extension(output)
    format_ = _EXTENSIONS.get(suffix)
    instead = _SUPPORTED if suffix in FOREIGN_SUFFIXES else _READ_ONLY.get(format_ or "")
    if instead:
        raise QimputeError(f"Cannot write {suffix} files. End the output's name in {instead}.")
    return format_


def check_new_file(output: str | Path) -> None:
    """Refuse an output that can only be written as an edited copy of an input like it."""
    if (suffix := extension(output)) in (".xlsm", ".arff"):
        instead = ".xlsx" if suffix == ".xlsm" else ".csv"
        raise QimputeError(
            f"Only a filled copy of an {suffix} file can be written as one. End the output's name "
            f"in {instead}."
        )


def is_written_back(format_: str) -> bool:
    return format_ not in _READ_ONLY


def output_separator(output: str | Path) -> str:
    return "\t" if extension(output) in (".tsv", ".tab") else ","


def _input_format(path: Path, suffix: str) -> str:
    """A file's format, or "zip" for an archive of other files."""
    with packing.open_bytes(path) as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise QimputeError("It is empty.")
    if head.startswith((packing.ZIP_MAGIC, b"PK\x05\x06")) and suffix not in FOREIGN_SUFFIXES:
        return "zip"
    for format_, entry in _FORMATS.items():
        if entry.signature and re.match(entry.signature, head) and suffix not in (".doc", ".ppt"):
            return format_
    foreign = (name for name, _, start in _FOREIGN if start and re.match(start, head, re.DOTALL))
    if name := next(foreign, FOREIGN_SUFFIXES.get(suffix)):
        raise QimputeError(f"It is {name}, which is not read. Save the table as {_SUPPORTED}.")
    named = "text" if suffix == ".xls" else _EXTENSIONS.get(suffix, "text")  # many an .xls is text
    if named == "json" or re.match(rb'\W{0,3}\s*\[?\s*\{\s*"', head.replace(b"\0", b"")):
        return "json"
    if named not in ("text", "arff"):
        raise QimputeError(f"It is damaged, or is not the {suffix} file that its name says.")
    return named


def _workbook_format(archive: ZipFile) -> str | None:
    """The format of a zip archive that is a workbook; None for any other."""
    names = {name.lower() for name in archive.namelist()}
    if {"mimetype", "content.xml"} <= names or "xl/workbook.bin" in names:
        return "sheets"
    return "xlsx" if "[content_types].xml" in names or "xl/workbook.xml" in names else None


def _spool(stream: IO[bytes], path: Path, limit: float = float("inf")) -> Path:
    with path.open("wb") as copy:
        while copy.tell() <= limit and (chunk := stream.read(2**20)):
            copy.write(chunk)
    return path


def _unpacked(path: Path, format_: str, folder: Path) -> Path:
    """Unpack a file into `folder` if it is packed, except text, which is unpacked as it is read."""
    streamed = format_ in ("text", "parquet", "zip")
    if format_ != "text" and packing.is_packed(path):
        with packing.open_bytes(path) as stream:
            plain = folder / f"{path.name}.plain"
            path = _spool(stream, plain) if streamed else _spool(stream, plain, MAX_UNPACKED_BYTES)
    if not streamed and path.stat().st_size > MAX_UNPACKED_BYTES:
        raise QimputeError(
            f"It is larger than {MAX_UNPACKED_BYTES >> 30} GB, the limit for a format that is "
            "read whole. Save it as CSV or Parquet, which have no limit."
        )
    return path


def _open(
    path: Path, suffix: str, options: ReadOptions, folder: Path, *, in_archive: bool = False
) -> tuple[str, Source]:
    format_: str | None = _input_format(path, suffix)
    path = _unpacked(path, str(format_), folder)
    if format_ == "zip":
        with ZipFile(path) as archive:
            if (format_ := _workbook_format(archive)) is None:
                if in_archive:
                    raise QimputeError("It is a zip archive within another. Unpack it first.")
                return _open_member(archive, options, folder)
    source = _loaded(_FORMATS[str(format_)].reader)(path, options)
    source.suffix = suffix
    return str(format_), source


def _open_member(archive: ZipFile, options: ReadOptions, folder: Path) -> tuple[str, Source]:
    files = packing.members(archive)
    member = packing.choose_member(files, options.sheet, _EXTENSIONS)
    is_named = options.sheet in (member.filename, Path(member.filename).name)
    path = packing.extract(archive, member, folder / "member")
    options = replace(options, sheet=None) if is_named else options
    format_, source = _open(path, extension(member.filename), options, folder, in_archive=True)
    if len(files) > 1:
        source.never_kept.append("the archive's other files")
        if not is_named:
            source.note(f"Read {member.filename!r} from the archive (--sheet picks another file).")
    return format_, source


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
        yield _open(path, extension(name), options, Path(folder))


@contextmanager
def output_path(output: str | Path, suffix: str) -> Iterator[Path]:
    """Like `atomic_path`, and packs the result if the name asks for that.

    `suffix` is that of the content, for the file inside an archive with a name like `data.zip`.
    """
    with atomic_path(output) as path:
        if not (packed_as := packing.packing_suffix(output)):
            yield path
            return
        with tempfile.TemporaryDirectory(prefix=".qimpute-", dir=path.parent) as folder:
            yield (plain := Path(folder, "plain"))
            name = Path(output).stem + ("" if extension(output) in _EXTENSIONS else suffix)
            packing.pack(plain, path, packed_as, name)


def write_tables(output: str | Path, tables: Iterable[pa.Table], gap: str = "") -> None:
    """Write tables, one below the other, as a new file. `gap` is how text spells a null."""
    check_new_file(output)
    writer = _WRITERS.get(output_format(output) or "text")
    with output_path(output, ".csv") as path:
        if writer is None:
            write_delimited(path, tables, output_separator(output), gap)
        else:
            _loaded(writer)(path, tables, **{"array": True} if extension(output) == ".json" else {})
