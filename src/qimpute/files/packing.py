"""Files packed with gzip, bzip2, xz, zstd or zip: found by content, and written by name."""

import bz2
import gzip
import io
import lzma
import re
import shutil
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import pyarrow as pa

from qimpute.errors import QimputeError, listed_names

ZIP_MAGIC = b"PK\x03\x04"
_UNPACKERS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda path: io.BufferedReader(pa.input_stream(str(path), "zstd")),
}
_PACKERS: dict[str, Callable[[IO[bytes]], Any]] = {
    # No name and no time in the header, so that equal content gives equal bytes.
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ".bz2": partial(bz2.open, mode="wb"),
    ".xz": partial(lzma.open, mode="wb"),
    ".zst": lambda file: pa.CompressedOutputStream(file, "zstd"),
}


def packing_suffix(name: str | Path) -> str:
    """The `.gz` of `data.csv.gz`; empty if the name asks for no packing."""
    suffix = Path(name).suffix.lower()
    return suffix if suffix in (*_PACKERS, ".zip") else ""


def _unpacker(path: Path) -> Callable[[Path], Any] | None:
    with path.open("rb") as file:
        head = file.read(10)
    return next((unpack for magic, unpack in _UNPACKERS.items() if re.match(magic, head)), None)


def is_packed(path: Path) -> bool:
    """Whether `open_bytes` would unpack the file."""
    return _unpacker(path) is not None


def open_bytes(path: Path) -> IO[bytes]:
    """Open a file, and unpack it as it is read. A zip archive is left to `choose_member`."""
    unpack = _unpacker(path)
    return cast(IO[bytes], unpack(path)) if unpack else path.open("rb")


def members(archive: ZipFile) -> list[ZipInfo]:
    """An archive's files, without the hidden ones that macOS adds."""
    files = (member for member in archive.infolist() if not member.is_dir())
    return [file for file in files if not PurePosixPath(file.filename).name.startswith(".")]


def choose_member(files: list[ZipInfo], wanted: str | None, suffixes: Collection[str]) -> ZipInfo:
    """The file that is named, or else the largest of those that are named like a table."""
    if not files:
        raise QimputeError("The zip archive holds no file.")
    for member in files:
        if wanted in (member.filename, PurePosixPath(member.filename).name):
            return member
    tables = [m for m in files if PurePosixPath(m.filename).suffix.lower() in suffixes] or files
    # Text beside a table is its documentation, and is often the longer of the two.
    tables = [m for m in tables if not m.filename.lower().endswith(".txt")] or tables
    largest = max(tables, key=lambda member: member.file_size)
    if wanted is not None and not re.search(r"\.(xls.?|ods)$", largest.filename.lower()):
        names = listed_names([member.filename for member in files])
        raise QimputeError(f"The zip archive has no file {wanted!r}. It has {names}.")
    return largest


def extract(archive: ZipFile, member: ZipInfo, path: Path) -> Path:
    if member.flag_bits & 1:
        raise QimputeError("The zip archive has a password. Unpack it first.")
    if member.file_size > shutil.disk_usage(path.parent).free:
        raise QimputeError(
            f"It unpacks to {member.file_size >> 20:,} MB, more than the temporary folder holds. "
            "Set TMPDIR to a larger one."
        )
    try:
        with archive.open(member) as content, path.open("wb") as copy:
            shutil.copyfileobj(content, copy)
    except NotImplementedError as error:
        raise QimputeError(f"This kind of zip is not read ({error}). Unpack it first.") from error
    return path


def pack(plain: Path, path: Path, suffix: str, member_name: str) -> None:
    """Write the content of `plain` to `path`, packed as `suffix` says."""
    with plain.open("rb") as content, path.open("wb") as file:
        if suffix != ".zip":
            with _PACKERS[suffix](file) as packed:
                shutil.copyfileobj(content, packed)
            return
        member = ZipInfo(member_name)
        member.compress_type, member.file_size = ZIP_DEFLATED, plain.stat().st_size
        member.external_attr = 0o644 << 16
        with ZipFile(file, "w") as archive, archive.open(member, "w") as packed:
            shutil.copyfileobj(content, packed)
