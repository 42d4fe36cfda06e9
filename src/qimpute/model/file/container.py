"""The model file: gzip-compressed JSON, with a format version."""

import gzip
import json
import os
import zlib
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from qimpute.errors import QimputeError
from qimpute.files.atomic import atomic_path
from qimpute.model.file.checked_values import whole_number
from qimpute.model.file.migrations import VERSION, migrated
from qimpute.model.file.reading import parse_fitted
from qimpute.model.file.saved_options import dump_options, parse_options
from qimpute.model.file.writing import dump_fitted
from qimpute.model.fitted import Fitted
from qimpute.options import Options

FORMAT = "qimpute model"
MAX_BYTES = 256 * 2**20
# Two bytes of JSON make a list of sixty, so lists and objects have a limit of their own.
MAX_CONTAINERS = 5_000_000
# Beyond its first few MiB a file may unpack to this many times its size, so that a small file
# never needs much memory. Models typically pack to a quarter.
_MAX_RATIO, _FREE_BYTES = 32, 4 * 2**20

DAMAGE = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


def write_model(path: str | PathLike[str], options: Options, fitted: Fitted) -> None:
    text = _as_json(options, fitted)
    if excess := _excess(len(text), _count_containers(text)):
        raise QimputeError(
            f"The model cannot be saved: {excess}. Fit fewer columns, or merge rare labels."
        )
    with atomic_path(Path(path)) as scratch:
        scratch.write_bytes(_packed(text))


def model_bytes(options: Options, fitted: Fitted) -> bytes:
    """The file's content, for a pickle. A pickle is trusted, so no limit on its size applies."""
    return _packed(_as_json(options, fitted))


def fitted_from_bytes(content: bytes) -> Fitted:
    document = json.loads(gzip.decompress(content))
    if document["version"] > VERSION:
        raise too_new("The pickled imputer", document["version"])
    return parse_fitted(migrated(document))


def _as_json(options: Options, fitted: Fitted) -> bytes:
    header = {"format": FORMAT, "version": VERSION, "parameters": dump_options(options)}
    return json.dumps(header | dump_fitted(fitted), separators=(",", ":")).encode()


def _packed(text: bytes) -> bytes:
    packed = gzip.compress(text, compresslevel=5, mtime=0)
    if len(text) > _FREE_BYTES + _MAX_RATIO * len(packed):
        return gzip.compress(text, compresslevel=0, mtime=0)
    return packed


def _count_containers(text: bytes) -> int:
    return text.count(b"[") + text.count(b"{")


def _excess(n_bytes: int, n_containers: int) -> str | None:
    if n_bytes > MAX_BYTES:
        return f"unpacked, it is over the limit of {MAX_BYTES >> 20} MiB"
    if n_containers > MAX_CONTAINERS:
        return f"it is over the limit of {MAX_CONTAINERS:,} lists"
    return None


def read_model(path: str | PathLike[str]) -> tuple[Options, Fitted]:
    def damaged(cause: object) -> QimputeError:
        return QimputeError(
            f"{path} is damaged, or is not a qimpute model ({cause}). Copy it again, or make a "
            "new one with `qimpute fit` or QuantumImputer.save."
        )

    try:
        with Path(path).open("rb") as file:
            document = json.loads(_unpacked(file))
        if document["format"] != FORMAT:
            raise ValueError("it has another format")
        if (version := whole_number(document["version"], 1)) <= VERSION:
            document = migrated(document)
            return parse_options(document["parameters"]), parse_fitted(document)
    except MemoryError:
        raise QimputeError(
            f"There is not enough memory to load {path}. Free some, or check that it is a model."
        ) from None
    except KeyError as error:
        raise damaged(f"it lacks {error}") from None
    except (gzip.BadGzipFile, EOFError, zlib.error, *DAMAGE) as error:
        raise damaged(str(error)[:200]) from None
    except OSError as error:
        raise QimputeError(f"Cannot read the model {path}: {error.strerror or error}.") from error
    raise too_new(path, version)


def too_new(what: object, version: int) -> QimputeError:
    return QimputeError(
        f"{what} was saved by a newer qimpute, in format version {version}; this one reads up "
        f"to version {VERSION}. Upgrade qimpute to open it."
    )


def _unpacked(file: BinaryIO) -> bytearray:
    size = os.fstat(file.fileno()).st_size or MAX_BYTES  # A pipe has no size.
    text, n_containers = bytearray(), 0
    with gzip.open(file) as stream:
        while block := stream.read(2**20):
            # Looking at the start refuses a large file of another kind at once.
            if not text and FORMAT.encode() not in block:
                raise ValueError("it does not start as one")
            text += block
            n_containers += _count_containers(block)
            if excess := _excess(len(text), n_containers):
                raise ValueError(excess)
            if len(text) > _FREE_BYTES + _MAX_RATIO * size:
                raise ValueError(f"it unpacks to over the limit of {_MAX_RATIO} times its size")
    return text
