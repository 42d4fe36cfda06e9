"""`qimpute fit`: save a model, to fill other files with."""

from typing import Annotated

from typer import Option

from qimpute.cli import console
from qimpute.cli.fitting import fillable, fit_on_file
from qimpute.cli.inputs import open_input
from qimpute.cli.neighbours import refuse_folder
from qimpute.cli.options import (
    Ansatz,
    Input,
    Quiet,
    Scheduler,
    Scores,
    Weights,
    for_file,
    with_options,
)
from qimpute.files.options import ReadOptions
from qimpute.options import Options


@with_options
def command(
    path: Input,
    reading: ReadOptions,
    options: Options,
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE", help="The model file, such as model.qic.")
    ],
    weights: Weights = None,
    scores: Scores = True,
    quiet: Quiet = False,
    verbose: console.Verbose = False,
    ansatz: Ansatz = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit circuits on a file or a Parquet folder, and save them as a model."""
    from qimpute.files.atomic import atomic_path, check_output
    from qimpute.model.file.container import write_model

    check_output(output, path, binary=True)
    refuse_folder(path, has_structure=bool(options.group or options.time))
    with (
        console.collected_warnings() as warned,
        console.progress(quiet) as report,
        open_input(path, reading, scheduler, progress=report, n_jobs=options.n_jobs) as file,
    ):
        options = for_file(options, file, ansatz)
        options, fitted, measured = fit_on_file(
            file, options, scores=scores and not quiet, weights=weights
        )
    with atomic_path(output) as scratch:  # For `write_model`, - would be a file's name.
        write_model(scratch, options, fitted)
    if quiet:
        return

    plan = fitted.model.plan
    columns = set(fillable(plan))
    gaps = {column.name: column.n_gaps for column in file.columns if column.name in columns}
    n_columns, n_rows = console.counted(len(gaps), "column"), console.counted(file.n_rows, "row")
    console.say(f"Fitted {n_columns} on {n_rows}.")
    table = console.column_lines(plan.kinds(), gaps, "gaps", measured, verbose=verbose)
    unfilled = {column.name for column in file.columns if column.n_gaps} - columns
    console.print_notes(
        file.notes, plan.decisions, warned, table=table, unfilled=unfilled, verbose=verbose
    )
