"""Opens pickles from the releases of format versions 1 and 2, which name modules that are gone.

Importing one of those modules gives today's class for a public object, and a plain record for a
private one. An imputer's records have the fields of a version 2 model file, and are read as one.
"""

import re
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

_GONE = re.compile(
    r"qimpute\.(imputation(\.\w+)?|circuit\.circuit|tables\.columns"
    r"|fitting\.(angle_sum|conditions|first_pass|distribution(\.fit)?))"
)
_MOVED = {
    "QuantumImputer": "fills.estimator",
    "Circuit": "quantum.circuit",
    "Decision": "tables.decisions",
    "Pooled": "pooling",
    "DistributionFit": "distribution.fit",
    "Distances": "distribution.fit",
}
_PRIVATE = (
    *("Fitted", "TableModel", "Plan", "LabelColumn", "NumberColumn", "Group", "FirstPass"),
    *("ColumnModel", "AngleSum", "Forest", "Program", "Condition"),
)


class _Record:
    """Holds a dataclass's fields. A named tuple, which arrives with its items, becomes a tuple."""

    def __new__(cls, *items: Any) -> Any:
        return items if items else object.__new__(cls)


def _class_named(name: str) -> Any:
    if name in _MOVED:
        return getattr(import_module(f"qimpute.{_MOVED[name]}"), name)
    if name in _PRIVATE:
        return _Record
    raise AttributeError(name)


class GoneModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, cast(Any, self), is_package=True) if _GONE.fullmatch(name) else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _class_named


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
