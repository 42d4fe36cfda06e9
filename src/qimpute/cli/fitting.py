"""Between an imputer and a file, for `fill` and `fit`."""

import warnings
from typing import TYPE_CHECKING, Any

from qimpute.cli.options import ModelOptions
from qimpute.errors import QimputeError, QimputeWarning

if TYPE_CHECKING:
    from qimpute.files.table_file import TableFile


def fit_on_file(
    file: "TableFile", options: ModelOptions, scores: bool, **circuit: Any
) -> tuple[Any, list[Any]]:
    """The fitted imputer, and its scores on hidden cells if they are wanted."""
    from qimpute.diagnostics.holdout import held_out_scores
    from qimpute.fills.estimator import QuantumImputer

    given = {name: value for name, value in circuit.items() if value is not None}
    imputer = QuantumImputer(**options.arguments(file), **given)
    sample = file.sample(options.seed)
    if not sample.num_rows:
        raise QimputeError(f"{file.name} has column names but no rows to learn from.")
    if sample.num_rows < file.n_rows:
        file.source.note(f"Fitted on a sample of {sample.num_rows:,} rows.")
    imputer.fit(sample)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QimputeWarning)  # they would be about the second fit
        return imputer, held_out_scores(imputer, sample) if scores else []


def fillable(imputer: Any) -> list[str]:
    """The columns that a fitted imputer fills."""
    chosen = imputer.kinds_ if imputer.columns is None else imputer.columns
    return [name for name, kind in imputer.kinds_.items() if name in chosen and kind != "ignore"]


def known_columns(imputer: Any) -> dict[str, str | list[str]]:
    """What a saved model says of its columns, so that a new file is read as the first one was."""
    from qimpute.tables.kinds.column import LabelColumn
    from qimpute.tables.times import NANOSECONDS

    known: dict[str, str | list[str]] = dict(imputer.kinds_)
    for column in imputer._model.plan.columns.values():
        if isinstance(column, LabelColumn):
            if all(type(level) in (int, float) for level in column.levels):
                whole = all(float(level).is_integer() for level in column.levels)
                known[column.name] = "integer" if whole else "float"
            else:
                known[column.name] = [str(level) for level in column.levels]
        elif column.family == "time":
            known[column.name] = "time"
        elif column.family == "datetime" and column.step < NANOSECONDS["D"]:
            known[column.name] = "timestamp"
    return known
