"""The model file, which is gzip-compressed JSON with a format version, and its copy in a pickle."""

import gzip
import json
import os
import zlib
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from qimpute.errors import QimputeError
from qimpute.files.atomic import atomic_path
from qimpute.model.file.checked_values import whole_number
from qimpute.model.file.migrations import VERSION, migrated
from qimpute.model.file.reading import parse_fitted
from qimpute.model.file.writing import dump_fitted
from qimpute.model.table_model import Fitted
from qimpute.old_pickles import as_version_2
from qimpute.options import OPTION_NAMES, Options
from qimpute.planning.plan import Plan
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.labels import label_key

FORMAT = "qimpute model"
MAX_BYTES = 256 * 2**20
# Two bytes of JSON make a list of sixty, so lists and objects have a limit of their own.
MAX_CONTAINERS = 5_000_000
# Beyond its first few MiB a file may unpack to this many times its size, so that a small file
# never needs much memory. Models typically pack to a quarter.
_MAX_RATIO, _FREE_BYTES = 32, 4 * 2**20

DAMAGE = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)
# Options whose entries are columns' names, which are saved as text whatever their type.
_LISTS_OF_NAMES = ("columns", "predictors", "group", "time")


def write_model(path: str | PathLike[str], options: Options, fitted: Fitted) -> None:
    text = _as_json(options, fitted)
    if excess := _excess(len(text), _count_containers(text)):
        raise QimputeError(
            f"The model cannot be saved: {excess}. Fit fewer columns, or merge rare labels."
        )
    with atomic_path(Path(path)) as scratch:
        scratch.write_bytes(_packed(text))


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


def dump_options(options: Options) -> dict[str, Any]:
    if isinstance(options.random_state, np.random.RandomState | np.random.Generator):
        options = replace(options, random_state=None)
    given = {name: getattr(options, name) for name in OPTION_NAMES}
    return {name: _plain(value, is_name=name in _LISTS_OF_NAMES) for name, value in given.items()}


def parse_options(saved: dict[str, Any]) -> Options:
    return Options(**{name: _restored(saved[name]) for name in OPTION_NAMES})


def _plain(value: Any, *, is_name: bool = False) -> Any:
    """A parameter as JSON. Mappings become pairs, as their keys need not be text."""
    if value is None or type(value) in (str, int, float, bool):
        return value
    if isinstance(value, Mapping):
        return {"pairs": [[_plain(key, is_name=True), _plain(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_plain(item, is_name=is_name) for item in value]}
    if np.iterable(value) and not isinstance(value, str | bytes):
        return [_plain(item, is_name=is_name) for item in value]
    return str(value) if is_name and not isinstance(value, np.integer) else label_key(value)


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        if "tuple" in value:
            return tuple(map(_restored, value["tuple"]))
        return {_restored(key): _restored(item) for key, item in value["pairs"]}
    return [_restored(item) for item in value] if isinstance(value, list) else value


def pickled_fit(options: Options, fitted: Fitted) -> dict[str, Any]:
    """Return the fit as a pickle holds it. A pickle is trusted, so no limit on size applies."""
    content = _packed(_as_json(options, fitted))
    return {"model_file": content, "label_objects": label_objects(fitted.model.plan)}


def unpickled_fit(state: dict[str, Any]) -> Fitted | None:
    """Take the fit out of an imputer's pickled state, if it had been fitted."""
    if "model_file" in state:
        document = json.loads(gzip.decompress(state.pop("model_file")))
        objects = state.pop("label_objects")
        if document["version"] > VERSION:
            raise too_new("The pickled imputer", document["version"])
    elif "_fitted" in state:
        document, objects = as_version_2(state)
    else:
        return None
    fitted = parse_fitted(migrated(document))
    restore_label_objects(fitted.model.plan, objects)
    return fitted


def label_objects(plan: Plan) -> dict[int, list[Any]]:
    """The Python objects that labels stand for. A pickle keeps them, and a file cannot."""
    return {at: it.objects for at, it in plan.columns.items() if isinstance(it, LabelColumn)}


def restore_label_objects(plan: Plan, objects: dict[int, list[Any]]) -> None:
    for at, own in label_objects(plan).items():
        own.extend(objects[at])
