"""The model file: gzip-compressed JSON, with a format version."""

import gzip
import json
import os
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from qimpute.errors import QimputeError
from qimpute.files.atomic import atomic_path
from qimpute.model.file import reading as model_json
from qimpute.model.table_model import TableModel
from qimpute.tables.labels import label_key

FORMAT = "qimpute model"
VERSION = 2
MAX_BYTES = 256 * 2**20
# Two bytes of JSON make a list of sixty, so lists and objects have a limit of their own.
MAX_CONTAINERS = 5_000_000
# Beyond its first few MiB a file may unpack to this many times its size, so that a small file
# never needs much memory. Models typically pack to a quarter.
_MAX_RATIO, _FREE_BYTES = 32, 4 * 2**20

_PARAMETERS = {
    *("ansatz", "max_gates", "max_qubits", "random_state", "n_jobs"),
    *("columns", "predictors", "kinds", "bounds", "add_indicator"),
}
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


class Fitted(NamedTuple):
    """All that a fit leaves behind."""

    model: TableModel
    # The columns that had gaps.
    with_gaps: list[int]
    has_names: bool
    # scikit-learn's feature_names_in_: only if every name was text.
    feature_names: list[str] | None


def write(path: str | PathLike[str], parameters: Mapping[str, Any], fitted: Fitted) -> None:
    if isinstance(parameters["random_state"], np.random.RandomState | np.random.Generator):
        parameters = {**parameters, "random_state": None}
    document = {
        "format": FORMAT,
        "version": VERSION,
        "parameters": {
            name: _plain(value, name in ("columns", "predictors"))
            for name, value in parameters.items()
        },
        **fitted._asdict(),
        "model": model_json.dump(fitted.model),
    }
    text = json.dumps(document, separators=(",", ":")).encode()
    if excess := _excess(len(text), _count_containers(text)):
        raise QimputeError(
            f"The model cannot be saved: {excess}. Fit fewer columns, or merge rare labels."
        )
    packed = gzip.compress(text, compresslevel=5, mtime=0)
    if len(text) > _FREE_BYTES + _MAX_RATIO * len(packed):
        packed = gzip.compress(text, compresslevel=0, mtime=0)
    with atomic_path(Path(path)) as scratch:
        scratch.write_bytes(packed)


def _count_containers(text: bytes) -> int:
    return text.count(b"[") + text.count(b"{")


def _excess(n_bytes: int, n_containers: int) -> str | None:
    if n_bytes > MAX_BYTES:
        return f"unpacked, it is over the limit of {MAX_BYTES >> 20} MiB"
    if n_containers > MAX_CONTAINERS:
        return f"it is over the limit of {MAX_CONTAINERS:,} lists"
    return None


def read(path: str | PathLike[str]) -> tuple[dict[str, Any], Fitted]:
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
        if (version := model_json.whole(document["version"], 1)) <= VERSION:
            return _parameters(document["parameters"]), _fitted(_migrated(document))
    except MemoryError:
        raise QimputeError(
            f"There is not enough memory to load {path}. Free some, or check that it is a model."
        ) from None
    except KeyError as error:
        raise damaged(f"it lacks {error}") from None
    except (gzip.BadGzipFile, EOFError, zlib.error, *_DAMAGE) as error:
        raise damaged(str(error)[:200]) from None
    except OSError as error:
        raise QimputeError(f"Cannot read the model {path}: {error.strerror or error}.") from error
    raise QimputeError(
        f"{path} was saved by a newer qimpute, in format version {version}; this one reads up "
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


def _migrated(document: dict[str, Any]) -> dict[str, Any]:
    """The same model in the current format."""
    if document["version"] < 2:
        document["model"]["refined"] = []
    return document


def _fitted(document: dict[str, Any]) -> Fitted:
    model = model_json.parse(document["model"])
    n_columns, names = len(model.plan.names), document["feature_names"]
    if names is not None and len(names := [str(name) for name in names]) != n_columns:
        raise ValueError("its column names disagree")
    if not isinstance(document["has_names"], bool) or (names and not document["has_names"]):
        raise ValueError("its column names disagree")
    with_gaps = [model_json.whole(at, 0, n_columns - 1) for at in document["with_gaps"]]
    return Fitted(model, with_gaps, document["has_names"], names)


def _plain(value: Any, is_name: bool = False) -> Any:
    """A parameter as JSON. Mappings become pairs, as their keys need not be text."""
    if value is None or type(value) in (str, int, float, bool):
        return value
    if isinstance(value, Mapping):
        return {"pairs": [[_plain(key, True), _plain(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_plain(item, is_name) for item in value]}
    if np.iterable(value) and not isinstance(value, str | bytes):
        return [_plain(item, is_name) for item in value]
    return str(value) if is_name and not isinstance(value, np.integer) else label_key(value)


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        if "tuple" in value:
            return tuple(map(_restored, value["tuple"]))
        return {_restored(key): _restored(item) for key, item in value["pairs"]}
    return [_restored(item) for item in value] if isinstance(value, list) else value


def _parameters(saved: dict[str, Any]) -> dict[str, Any]:
    return {name: _restored(saved[name]) for name in _PARAMETERS}
