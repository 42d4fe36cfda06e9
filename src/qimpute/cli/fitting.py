"""Between a model and a file, for the commands that fit one or read a saved one."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

from qimpute.cli.neighbours import check_sorted_file, rows_to_learn_from
from qimpute.errors import QimputeError, QimputeWarning
from qimpute.files.options import ReadOptions
from qimpute.options import Options

if TYPE_CHECKING:
    import pyarrow as pa

    from qimpute.diagnostics.study import SummaryScore
    from qimpute.files.table_file import TableFile
    from qimpute.model.table_model import Fitted, TextRounding
    from qimpute.planning.plan import Plan

# In a narrower table the other circuits cost little, and the scores then cover every column.
_WIDE = 256
# The flags that are not named after their option.
_FLAGS = {
    "kinds": "kind",
    "scales": "scale",
    "relations": "relation",
    "find_relations": "no-find-relations",
}


def sparing_blanks(options: Options, file: "TableFile", table: "pa.Table") -> Options:
    """The options, with the columns whose blanks are not gaps left out, and a note for each.

    `table` is the file's, or a sample of it. A column that the user names is filled all the same.
    """
    from qimpute.tables.cells import read_arrow
    from qimpute.tables.kinds.blanks import why_blanks_stay

    if options.columns is not None:
        return options
    source, spared = file.source, []
    has_header = len(source.unnamed) < len(source.names)
    undeclared = set(table.column_names) - {*file.options.kinds, *(options.applies or ())}
    for column in file.with_gaps(undeclared):
        name, position = column.name, column.position
        if position in source.rare_keys:
            reason: str | None = "is a key that few records have"
        else:
            is_unnamed = has_header and position in source.unnamed
            reason = why_blanks_stay(name, read_arrow(table[name]), is_unnamed=is_unnamed)
        if reason and file.kinds.get(name) != "ignore":
            spared.append(name)
            text = f"{name!r} {reason}, so its blanks stay (--columns fills them)."
            source.note(text, column=name, needs_attention=True)
    if set(spared) & set(options.predictors or ()):
        return replace(options, columns=[n for n in table.column_names if n not in spared])
    kinds = {**(options.kinds or {}), **dict.fromkeys(spared, "ignore")}
    return replace(options, kinds=kinds or None)


def fit_on_file(
    file: "TableFile",
    options: Options,
    *,
    scores: bool,
    weights: str | None = None,
    is_for_this_file: bool = False,
) -> tuple[Options, "Fitted", list["SummaryScore"]]:
    """The options as they were used, the fit, and its scores on hidden cells if they are wanted."""
    from qimpute.fills.filler import Filler, fit_frame
    from qimpute.fitting.given_weights import column_weights, sparing_weights
    from qimpute.tables.frames import as_frame

    sample = rows_to_learn_from(file, options)
    if not sample.num_rows:
        raise QimputeError(f"{file.name} has column names but no rows to learn from.")
    frame, row_weights = as_frame(sample), None
    if weights is not None:
        row_weights = column_weights(weights, frame, "--weights")
        options = sparing_weights(options, weights, sample.column_names, "--weights")
    options = sparing_blanks(options, file, sample)
    if is_for_this_file and len(file.columns) > _WIDE:
        # A saved model needs circuits for every column, but this file only for those with gaps.
        wanted = sample.column_names if options.columns is None else options.columns
        options = replace(options, columns=[column.name for column in file.with_gaps(wanted)])
    fit = fit_frame(frame, options, row_weights)
    fitted = replace(fit.fitted, text_rounding=_text_rounding(file, fit.fitted.model.plan))
    check_sorted_file(file, Filler(fitted))
    if row_weights is not None:
        file.source.note(f"Fitted on {fit.n_training_rows:,} rows, weighted by {weights!r}.")
    elif fit.n_training_rows < file.n_rows:
        file.source.note(f"Fitted on a sample of {fit.n_training_rows:,} rows.")
    # The scores would be those of an unweighted fit.
    if not scores or row_weights is not None:
        return options, fitted, []
    from qimpute.diagnostics.study import summary_scores

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QimputeWarning)  # they would be about the second fit
        measured = summary_scores(sample, options)
    for score in measured:
        if score.outside.is_large:
            text = score.outside.in_words(score.column)
            file.source.note(text, column=score.column, needs_attention=True)
    return options, fitted, measured


def _text_rounding(file: "TableFile", plan: "Plan") -> dict[int, "TextRounding"]:
    from qimpute.files.spelling.numbers import NumberStyle
    from qimpute.model.table_model import TextRounding

    styles = {column.name: column.style for column in file.columns}
    return {
        at: TextRounding(style.decimals, bool(style.exponent))
        for at in plan.targets
        if isinstance(style := styles[plan.names[at]], NumberStyle)
        and style.decimals is not None
        and plan.columns[at].kind == "float"
        and at not in plan.relations.order
    }


def keep_related_digits(file: "TableFile", plan: "Plan") -> None:
    """Has the file keep every digit of related fills, which relations have rounded already."""
    related = {plan.names[at] for at in plan.relations.order}
    for column in file.columns:
        column.keeps_digits = column.name in related


def fillable(plan: "Plan") -> list[str]:
    return [plan.names[position] for position in plan.targets]


def saved_model(
    path: str, options: Options, reading: ReadOptions, **other_flags: object
) -> "Fitted":
    """Reads a model, and refuses the flags that only a fit could honour."""
    from qimpute.model.file.container import read_model

    usual = vars(Options(random_state=options.random_state, n_jobs=options.n_jobs))
    given = other_flags | {name: value != usual[name] for name, value in vars(options).items()}
    for name, value in (given | {"kinds": reading.kinds, "bounds": reading.bounds}).items():
        if value:
            flag = "--" + _FLAGS.get(name, name).replace("_", "-")
            raise QimputeError(f"{flag} cannot change a saved model. Give it to `qimpute fit`.")
    return read_model(path)[1]


def with_saved_markers(reading: ReadOptions, plan: "Plan") -> ReadOptions:
    saved = [f"{plan.names[at]}={it}" for at, markers in plan.markers.items() for it in markers]
    return replace(reading, missing=[*reading.missing, *saved])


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
