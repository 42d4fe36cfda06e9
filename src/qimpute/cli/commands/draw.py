"""`qimpute draw`: multiple imputations in the long format."""

from typing import Annotated

from typer import Option

from qimpute.cli import console
from qimpute.cli.backend_options import BackendName, Folded, Shots, backend_from
from qimpute.cli.options import (
    Input,
    MaxGates,
    MaxQubits,
    ModelOptions,
    Output,
    Quiet,
    Scheduler,
    per_column,
    with_options,
)
from qimpute.files.options import ReadOptions


@with_options
def command(
    path: Input,
    reading: ReadOptions,
    modelling: ModelOptions,
    output: Output = "-",
    draws: Annotated[
        int, Option("--draws", "-m", min=1, metavar="M", help="How many completed tables.")
    ] = 20,
    delta: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=SHIFT", help="Shift a number's draws, to test MAR. Repeatable."),
    ] = None,
    quiet: Quiet = False,
    sweeps: Annotated[
        int, Option(min=1, metavar="N", help="How often each chain goes through the columns.")
    ] = 8,
    max_gates: MaxGates = None,
    max_qubits: MaxQubits = None,
    backend: BackendName = None,
    shots: Shots = None,
    folded: Folded = False,
    scheduler: Scheduler = None,
) -> None:
    """Draw several completed tables, for inference.

    They are stacked below the original, with the columns .imp and .id that R's mice::as.mids reads.
    """
    from qimpute.files.cluster import connected
    from qimpute.files.table_file import open_table
    from qimpute.files.writing import check_table_output, write_long

    check_table_output(output, path)
    simulator = backend_from(backend, shots, folded, modelling.seed)
    shifts = per_column("--delta", delta, float, "COLUMN=NUMBER, such as income=-500")
    with (
        console.collected_warnings() as warned,
        console.progress(quiet) as report,
        open_table(path, reading, progress=report) as file,
        connected(scheduler) as client,
    ):
        from qimpute.draws.multiple import multiple_impute

        file.check_names(shifts)
        arguments = modelling.arguments(file)
        arguments.update(max_gates=max_gates, max_qubits=max_qubits)
        completed = multiple_impute(
            file.read(),
            m=draws,
            delta=shifts or None,
            sweeps=sweeps,
            backend=simulator,
            client=client,
            **arguments,
        )
        counts = write_long(file, output, completed)
    if quiet:
        return

    console.say(
        f"Drew {console.counted(draws, 'table')} of {console.counted(file.n_rows, 'row')}, "
        f"each with {console.counted(counts.total(), 'gap')} filled."
    )
    console.print_notes(file.notes, completed.decisions, warned)
