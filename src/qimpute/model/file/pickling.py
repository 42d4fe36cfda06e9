"""A fit within a pickle: its model file, and the few things that the file does not keep."""

from typing import Any

from qimpute.model.file.container import fitted_from_bytes, model_bytes
from qimpute.model.file.migrations import migrated
from qimpute.model.file.reading import parse_fitted
from qimpute.model.fitted import Fitted
from qimpute.old_pickles import as_version_2
from qimpute.options import Options
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.plan import Plan


def pickled_fit(options: Options, fitted: Fitted) -> dict[str, Any]:
    return {
        "model_file": model_bytes(options, fitted),
        "label_objects": label_objects(fitted.model.plan),
    }


def unpickled_fit(state: dict[str, Any]) -> Fitted | None:
    """Take the fit out of an imputer's pickled state, if it had been fitted."""
    if "model_file" in state:
        fitted, objects = fitted_from_bytes(state.pop("model_file")), state.pop("label_objects")
    elif "_fitted" in state:
        document, objects = as_version_2(state)
        fitted = parse_fitted(migrated(document))
    else:
        return None
    restore_label_objects(fitted.model.plan, objects)
    return fitted


def label_objects(plan: Plan) -> dict[int, list[Any]]:
    """The Python objects that labels stand for. A pickle keeps them, and a file cannot."""
    return {at: it.objects for at, it in plan.columns.items() if isinstance(it, LabelColumn)}


def restore_label_objects(plan: Plan, objects: dict[int, list[Any]]) -> None:
    for at, own in label_objects(plan).items():
        own.extend(objects[at])
