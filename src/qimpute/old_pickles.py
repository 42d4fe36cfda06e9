"""Opens pickles from earlier releases, which name modules that have moved or are gone.

Importing a moved module gives today's classes. One that is gone gives today's class for a public
object, and a plain record for a private one. The records of an imputer of format version 1 or 2
have the fields of a version 2 model file, and are read as one.
"""

import re
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

# A pattern of old modules, and where their classes are today.
_MOVED_MODULES = {
    r"bits\.conditions": "bits.signals",
    r"bits\.neighbours\.inputs": "bits.neighbours.measures",
    r"draws\.pooling(\.\w+)?": r"pooling\1",
    r"quantum\.transpiling": "quantum.devices",
    r"tables\.plan": "planning.plan",
    r"tables\.relations(\.\w+)?": r"relations\1",
    r"tables\.rows\.\w+": "tables.rows",
}
_GONE = (
    r"imputation(\.\w+)?|circuit\.circuit|tables\.columns|fills\.held_out"
    r"|fitting\.(angle_sum|conditions|first_pass|distribution(\.fit)?|predictor|linear\.features)"
)
_MOVED_CLASSES = {
    "QuantumImputer": "fills.estimator",
    "Circuit": "quantum.circuit",
    "Decision": "tables.decisions",
    "Pooled": "pooling.rubin",
    "DistributionFit": "distribution.fit",
    "Distances": "distribution.fit",
}


class _Record:
    """Holds a dataclass's fields. A named tuple, which arrives with its items, becomes a tuple."""

    def __new__(cls, *items: Any) -> Any:
        return items if items else object.__new__(cls)


def _class_named(home: str | None, name: str) -> Any:
    if not name[:1].isupper():
        raise AttributeError(name)
    home = home or _MOVED_CLASSES.get(name)
    return getattr(import_module(f"qimpute.{home}"), name) if home else _Record


class GoneModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        for old, new in [*_MOVED_MODULES.items(), (_GONE, None)]:
            if match := re.fullmatch(rf"qimpute\.(?:{old})", name):
                home = new and match.expand(new)
                return ModuleSpec(name, cast(Any, self), loader_state=home, is_package=True)
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        vars(module)["__getattr__"] = partial(_class_named, module.__spec__.loader_state)


def as_version_2(state: dict[str, Any]) -> tuple[dict[str, Any], dict[int, list[Any]]]:
    """Take the fit out of an imputer's state: a model file's content, and its labels' objects."""
    model, with_gaps, has_names, feature_names = state.pop("_fitted")
    del state["_model"]
    document = {
        "version": 2,
        "model": {"refined": [], **_as_json(model)},
        "with_gaps": with_gaps,
        "has_names": has_names,
        "feature_names": feature_names,
    }
    return document, {at: getattr(it, "objects", []) for at, it in model.plan.columns.items()}


def _as_json(value: Any) -> Any:
    if isinstance(value, _Record) or hasattr(value, "gates"):
        return {name: _as_json(item) for name, item in vars(value).items() if name != "objects"}
    if isinstance(value, dict):
        return [[key, _as_json(item)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return value.ravel().tolist() if getattr(value, "ndim", 0) else value
