"""Between a model and a file, for `fill` and `fit`."""

import warnings
from typing import TYPE_CHECKING

from qimpute.errors import QimputeError, QimputeWarning
from qimpute.options import Options

if TYPE_CHECKING:
    from qimpute.diagnostics.scoring import Score
    from qimpute.files.table_file import TableFile
    from qimpute.model.fitted import Fitted
    from qimpute.tables.plan import Plan


def fit_on_file(
    file: "TableFile", options: Options, *, scores: bool
) -> tuple["Fitted", list["Score"]]:
    """The fit, and its scores on hidden cells if they are wanted."""
    from qimpute.fills.filler import fit_frame
    from qimpute.tables.frames import as_frame

    sample = file.sample(options.random_state)
    if not sample.num_rows:
        raise QimputeError(f"{file.name} has column names but no rows to learn from.")
    fit = fit_frame(as_frame(sample), options)
    if fit.n_training_rows < file.n_rows:
        file.source.note(f"Fitted on a sample of {fit.n_training_rows:,} rows.")
    if not scores:
        return fit.fitted, []
    from qimpute.diagnostics.study import summary_scores

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QimputeWarning)  # they would be about the second fit
        return fit.fitted, summary_scores(sample, options)


def fillable(plan: "Plan") -> list[str]:
    return [plan.names[position] for position in plan.targets]


def known_columns(plan: "Plan") -> dict[str, str | list[str]]:
    """What a saved model says of its columns, so that a new file is read as the first one was."""
    from qimpute.tables.kinds.label_column import LabelColumn
    from qimpute.tables.kinds.number_column import NumberColumn
    from qimpute.tables.times import NANOSECONDS

    known: dict[str, str | list[str]] = dict(plan.kinds())
    for column in plan.columns.values():
        if isinstance(column, LabelColumn):
            if all(type(level) in (int, float) for level in column.levels):
                whole = all(float(level).is_integer() for level in column.levels)
                known[column.name] = "integer" if whole else "float"
            else:
                known[column.name] = [str(level) for level in column.levels]
        elif isinstance(column, NumberColumn):
            if column.family == "time":
                known[column.name] = "time"
            elif column.family == "datetime" and column.step < NANOSECONDS["D"]:
                known[column.name] = "timestamp"
    return known
