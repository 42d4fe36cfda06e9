"""`qimpute fill`: write a file back with its gaps filled."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qimpute.cli import console
from qimpute.cli.backend_options import BackendName, Folded, Shots, backend_from
from qimpute.cli.fitting import fillable, fit_on_file, known_columns
from qimpute.cli.inputs import open_input
from qimpute.cli.options import (
    Ansatz,
    Input,
    MaxGates,
    MaxQubits,
    ModelOptions,
    Output,
    Quiet,
    Scheduler,
    Scores,
    with_options,
)
from qimpute.errors import QimputeError
from qimpute.files.options import ReadOptions


@with_options
def command(
    path: Input,
    reading: ReadOptions,
    modelling: ModelOptions,
    output: Output = "-",
    model: Annotated[
        str | None, Option(metavar="FILE", help="Fill with a model from `qimpute fit`.")
    ] = None,
    mark: Annotated[
        bool, Option("--mark", help="Add NAME_filled columns that show which cells were filled.")
    ] = False,
    scores: Scores = True,
    quiet: Quiet = False,
    ansatz: Ansatz = None,
    max_gates: MaxGates = None,
    max_qubits: MaxQubits = None,
    backend: BackendName = None,
    shots: Shots = None,
    folded: Folded = False,
    scheduler: Scheduler = None,
) -> None:
    """Fill the gaps in a file or a Parquet folder, and leave every other cell as it is."""
    write = _writer(path, output, model, backend)
    simulator = backend_from(backend, shots, folded, modelling.seed)
    circuit = {"ansatz": ansatz, "max_gates": max_gates, "max_qubits": max_qubits}
    imputer: Any = None
    if model is not None:
        fitting = {**circuit, "predictors": modelling.predictors}
        imputer = _load(model, fitting | {"kind": reading.kinds, "bounds": reading.bounds})
        imputer.set_params(n_jobs=modelling.jobs)

    measured: list[Any] = []
    with (
        console.collected_warnings() as warned,
        console.progress(quiet) as report,
        open_input(
            path, reading, scheduler, known=imputer and known_columns(imputer), progress=report
        ) as file,
    ):
        if imputer is None:
            imputer, measured = fit_on_file(file, modelling, scores and not quiet, **circuit)
        else:
            file.check_names(imputer.kinds_)
        chosen = file.select(modelling.columns)
        columns = [name for name in fillable(imputer) if chosen is None or name in chosen]
        transform = partial(imputer.transform, backend=simulator)
        counts = write(file, output, transform, columns, mark)
    if quiet:
        return

    gaps = sum(column.n_gaps for column in file.columns)
    share = f"{counts.total():,} of " if counts.total() < gaps else ""
    console.say(
        f"Filled {share}{console.counted(gaps, 'gap')} in {console.counted(file.n_rows, 'row')}."
    )
    filled = {column.name: counts[column.name] for column in file.columns if column.n_gaps}
    console.print_columns(imputer.kinds_, filled, "filled", measured)
    if simulator and measured:
        console.say("That error is the closed form's, without the backend's noise.")
    console.print_notes(file.notes, imputer.decisions_, warned)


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


def _load(model: str, fitting_options: dict[str, Any]) -> Any:
    from qimpute.fills.estimator import load

    for name, value in fitting_options.items():
        if value not in (None, {}):
            flag = "--" + name.replace("_", "-")
            raise QimputeError(f"{flag} cannot change a saved model. Give it to `qimpute fit`.")
    return load(model)
