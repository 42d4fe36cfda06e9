"""The model file: gzip-compressed JSON, with a format version."""

import gzip
import json
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qimpute.errors import QimputeError
from qimpute.files.atomic import atomic_path
from qimpute.imputation import model_json
from qimpute.imputation.model import TableModel

FORMAT = "qimpute model"
VERSION = 1
MAX_BYTES = 512 * 2**20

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
        "parameters": {name: _plain(value) for name, value in parameters.items()},
        **fitted._asdict(),
        "model": model_json.dump(fitted.model),
    }
    text = json.dumps(document, separators=(",", ":")).encode()
    if len(text) > MAX_BYTES:
        raise QimputeError(
            f"The model needs {len(text) >> 20:,} MiB; the limit is {MAX_BYTES >> 20} MiB. "
            "Fit fewer columns, or set max_gates."
        )
    with atomic_path(Path(path)) as scratch:
        scratch.write_bytes(gzip.compress(text, compresslevel=5, mtime=0))


def read(path: str | PathLike[str]) -> tuple[dict[str, Any], Fitted]:
    def damaged(cause: object) -> QimputeError:
        return QimputeError(
            f"{path} is damaged, or is not a qimpute model ({cause}). Copy it again, or make a "
            "new one with `qimpute fit` or QuantumImputer.save."
        )

    with Path(path).open("rb") as file:
        try:
            document = json.loads(_unpacked(file))
            version = model_json.whole(document["version"], 1)
        except (gzip.BadGzipFile, EOFError, zlib.error, MemoryError, *_DAMAGE) as error:
            raise damaged(error) from None
    if version > VERSION:
        raise QimputeError(
            f"{path} was saved by a newer qimpute, in format version {version}; this one reads up "
            f"to version {VERSION}. Upgrade qimpute to open it."
        )
    try:
        return _parameters(document["parameters"]), _fitted(document)
    except _DAMAGE as error:
        raise damaged(f"{type(error).__name__}: {error}") from None


def _unpacked(file: Any) -> bytearray:
    with gzip.open(file) as stream:
        text = bytearray(stream.read(2**16))
        # Looking at the start first refuses a large file of another kind at once.
        if FORMAT.encode() not in text:
            raise ValueError("it does not start as one")
        while block := stream.read(2**22):
            text += block
            if len(text) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES >> 20} MiB")
    return text


def _fitted(document: dict[str, Any]) -> Fitted:
    model = model_json.parse(document["model"])
    n_columns, names = len(model.plan.names), document["feature_names"]
    if names is not None and len(names := [str(name) for name in names]) != n_columns:
        raise ValueError("its column names disagree")
    with_gaps = [model_json.whole(at, 0, n_columns - 1) for at in document["with_gaps"]]
    return Fitted(model, with_gaps, bool(document["has_names"]), names)


def _plain(value: Any) -> Any:
    """A parameter as JSON. Mappings become pairs, as their keys need not be text."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {"pairs": [[_plain(key), _plain(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_plain(item) for item in value]}
    return [_plain(item) for item in value] if np.iterable(value) else str(value)


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        if "tuple" in value:
            return tuple(map(_restored, value["tuple"]))
        return {_restored(key): _restored(item) for key, item in value["pairs"]}
    return [_restored(item) for item in value] if isinstance(value, list) else value


def _parameters(saved: dict[str, Any]) -> dict[str, Any]:
    return {name: _restored(saved[name]) for name in _PARAMETERS}
