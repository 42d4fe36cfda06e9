"""`qimpute fill`: write a file back with its gaps filled."""

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qimpute.cli import backend_options as backends
from qimpute.cli import console, fitting
from qimpute.cli.inputs import announce_losses, open_input
from qimpute.cli.neighbours import check_sorted_file, filled_ahead, refuse_folder
from qimpute.cli.options import (
    Ansatz,
    Input,
    Output,
    Quiet,
    Scheduler,
    Scores,
    Weights,
    for_file,
    with_options,
)
from qimpute.errors import QimputeError, listed_names
from qimpute.files.atomic import check_output
from qimpute.files.options import Note, ReadOptions
from qimpute.options import Options

if TYPE_CHECKING:
    from qimpute.files.table_file import TableFile
    from qimpute.files.writing import Transform


@with_options
def command(
    path: Input,
    reading: ReadOptions,
    options: Options,
    output: Output = "-",
    model: Annotated[
        str | None, Option(metavar="FILE", help="Fill with a model from `qimpute fit`.")
    ] = None,
    mark: Annotated[
        bool, Option("--mark", help="Add NAME_filled columns that show which cells were filled.")
    ] = False,
    intervals: Annotated[
        float | None,
        Option(
            metavar="P",
            help="Add NAME_low and NAME_high, between which a filled number lies with probability "
            "P, such as 0.9, and NAME_probability for a filled label.",
        ),
    ] = None,
    weights: Weights = None,
    scores: Scores = True,
    quiet: Quiet = False,
    verbose: console.Verbose = False,
    ansatz: Ansatz = None,
    backend: backends.BackendName = None,
    shots: backends.Shots = None,
    folded: backends.Folded = False,
    record: backends.RecordFile = None,
    mitigate: backends.Mitigate = False,
    scheduler: Scheduler = None,
) -> None:
    """Fill the gaps in a file or a Parquet folder, and leave every other cell as it is."""
    _check_intervals(intervals, backend)
    write = _writer(path, output, model, backend)
    seed = options.random_state
    simulator = backends.backend_from(backend, shots, folded, seed, record, mitigate)
    if record is not None:
        check_output(output, record)
    fitted = known = None
    if model is not None:
        for_fit = replace(options, columns=None)
        fitted = fitting.saved_model(model, for_fit, reading, ansatz=ansatz, weights=weights)
        known = fitting.known_columns(fitted.model.plan)
        reading = fitting.with_saved_markers(reading, fitted.model.plan)

    has_structure = bool(fitted.model.plan.structure if fitted else options.group or options.time)
    refuse_folder(path, has_structure=has_structure)
    measured: list[Any] = []
    with (
        console.collected_warnings() as warned,
        console.progress(quiet) as report,
        open_input(
            path, reading, scheduler, known=known, progress=report, n_jobs=options.n_jobs
        ) as file,
    ):
        from qimpute.fills.filler import Filler
        from qimpute.fills.quantiles import filled_with_intervals, interval_details

        options = for_file(options, file, ansatz)
        # The files of a folder stay Parquet, whatever its name.
        announce_losses(file, "-" if Path(path).is_dir() else output, quiet=quiet)
        if fitted is None:
            _, fitted, measured = fitting.fit_on_file(
                file, options, scores=scores and not quiet, weights=weights, is_for_this_file=True
            )
        else:
            file.check_names(fitted.model.plan.names)
            check_sorted_file(file, Filler(fitted))
        plan, chosen = fitted.model.plan, options.columns
        columns = [name for name in fitting.fillable(plan) if chosen is None or name in chosen]
        fitting.keep_related_digits(file, plan)
        with_gaps = [] if intervals is None else [it.name for it in file.with_gaps(columns)]
        details = interval_details(fitted.model, with_gaps)
        filler = Filler(fitted.with_quantiles_of(with_gaps), options.n_jobs)
        transform: Transform = partial(filler.transform, backend=simulator)
        if intervals is not None and details:
            transform = partial(filled_with_intervals, filler, details, intervals)
        if has_structure:
            transform, write = filled_ahead(file, transform), partial(write, every_batch=True)
        counts = write(file, output, transform, columns, mark, details=details)
    if quiet:
        return

    gaps = sum(column.n_gaps for column in file.columns)
    share = f"{counts.total():,} of " if counts.total() < gaps else ""
    console.say(
        f"Filled {share}{console.counted(gaps, 'gap')} in {console.counted(file.n_rows, 'row')}."
    )
    filled = {column.name: counts[column.name] for column in file.columns if counts[column.name]}
    table = console.column_lines(plan.kinds(), filled, "filled", measured, verbose=verbose)
    if simulator and measured:
        table.append("That error is the closed form's, without the backend's noise.")
    unfilled = [column.name for column in file.columns if column.n_gaps and not counts[column.name]]
    follow_ups = {plan.names[at] for at in plan.relations.follow_ups}
    unfilled = [name for name in unfilled if name not in follow_ups]
    notes = file.notes
    unfillable = {decision.column for decision in plan.unfillable.values()}
    explained = unfillable | {getattr(note, "column", None) for note in notes}
    if left := [name for name in unfilled if name not in explained]:
        cause = "--columns, --kind or the file" if model is None else "--columns or the model"
        text = f"Gaps stay in {listed_names(left)}, which {cause} leaves out."
        notes.append(Note(text, needs_attention=not filled))
    if not gaps:
        notes.insert(0, Note(_why_no_gaps(file), needs_attention=True))
    stay = unfillable.intersection(unfilled)
    console.print_notes(notes, plan.decisions, warned, table=table, unfilled=stay, verbose=verbose)


def _check_intervals(intervals: float | None, backend: str | None) -> None:
    if intervals is not None and not 0 < intervals < 1:
        raise QimputeError(
            f"--intervals takes a probability above 0 and below 1, such as 0.9, not {intervals:g}."
        )
    if intervals is not None and backend is not None:
        raise QimputeError(
            "--intervals would not include the noise of --backend. Leave out one of the two."
        )


def _why_no_gaps(file: "TableFile") -> str:
    if file.source.separator and len(file.columns) == 1:
        return (
            "Only one column was found. If there are more, name what parts them with --separator. "
            "If gaps are written in an unusual way, name that with --missing."
        )
    strays = Counter(text for column in file.columns for _, text in column.strays if text)
    example = strays.most_common(1)[0][0][:40] if strays else "-999"
    return (
        "No cell is empty or holds a usual marker. If gaps are written in another way, name it, "
        f"as in missing={[example]!r}."
    )


def _writer(path: str, output: str, model: str | None, backend: str | None) -> Any:
    """The function that writes the result, once the output is known to be writable."""
    if Path(path).is_dir():
        from qimpute.files.folder import TableFolder, check_folder_output

        if backend is not None:
            raise QimputeError("--backend fills one file at a time. Name a file of the folder.")
        check_folder_output(output, path)
        return TableFolder.write_filled
    from qimpute.files.writing import check_table_output, write_filled

    check_table_output(output, path, model)
    return write_filled
