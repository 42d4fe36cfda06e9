"""A fit within a pickle: its model file, and the few things that the file does not keep."""

from typing import Any

from qimpute.model.file.container import fitted_from_bytes, model_bytes
from qimpute.model.file.migrations import migrated
from qimpute.model.file.reading import parse_fitted
from qimpute.model.fitted import Fitted
from qimpute.old_pickles import as_version_2
from qimpute.options import Options
from qimpute.tables.kinds.label_column import LabelColumn


def pickled_fit(options: Options, fitted: Fitted) -> dict[str, Any]:
    columns = fitted.model.plan.columns.items()
    return {
        "model_file": model_bytes(options, fitted),
        "label_objects": {at: it.objects for at, it in columns if isinstance(it, LabelColumn)},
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
    for at, column in fitted.model.plan.columns.items():
        if isinstance(column, LabelColumn):
            column.objects.extend(objects[at])
    return fitted
