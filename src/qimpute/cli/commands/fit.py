"""`qimpute fit`: save a model, to fill other files with."""

from typing import Annotated

from typer import Option

from qimpute.cli import console
from qimpute.cli.fitting import fillable, fit_on_file
from qimpute.cli.inputs import open_input
from qimpute.cli.options import (
    Ansatz,
    Input,
    MaxGates,
    MaxQubits,
    ModelOptions,
    Quiet,
    Scheduler,
    Scores,
    with_options,
)
from qimpute.files.options import ReadOptions


@with_options
def command(
    path: Input,
    reading: ReadOptions,
    modelling: ModelOptions,
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE", help="The model file, such as model.qic.")
    ],
    scores: Scores = True,
    quiet: Quiet = False,
    ansatz: Ansatz = None,
    max_gates: MaxGates = None,
    max_qubits: MaxQubits = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit circuits on a file or a Parquet folder, and save them as a model."""
    from qimpute.files.atomic import atomic_path, check_output

    check_output(output, path, binary=True)
    circuit = {"ansatz": ansatz, "max_gates": max_gates, "max_qubits": max_qubits}
    with (
        console.collected_warnings() as warned,
        console.progress(quiet) as report,
        open_input(path, reading, scheduler, progress=report) as file,
    ):
        imputer, measured = fit_on_file(file, modelling, scores and not quiet, **circuit)
    with atomic_path(output) as scratch:  # For `save`, - would be a file's name.
        imputer.save(scratch)
    if quiet:
        return

    columns = set(fillable(imputer))
    gaps = {column.name: column.n_gaps for column in file.columns if column.name in columns}
    console.say(
        f"Fitted {console.counted(len(gaps), 'column')} on {console.counted(file.n_rows, 'row')}."
    )
    console.print_columns(imputer.kinds_, gaps, "gaps", measured)
    console.print_notes(file.notes, imputer.decisions_, warned)
