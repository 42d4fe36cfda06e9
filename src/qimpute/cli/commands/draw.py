"""`qimpute draw`: multiple imputations in the long format."""

from typing import Annotated

from typer import Option

from qimpute.cli import console
from qimpute.cli.backend_options import (
    BackendName,
    Folded,
    Mitigate,
    RecordFile,
    Shots,
    backend_from,
)
from qimpute.cli.fitting import keep_related_digits, sparing_blanks
from qimpute.cli.inputs import announce_losses
from qimpute.cli.options import Input, Output, Quiet, Scheduler, for_file, per_column, with_options
from qimpute.files.atomic import check_output
from qimpute.files.options import ReadOptions
from qimpute.options import Options


@with_options
def command(
    path: Input,
    reading: ReadOptions,
    options: Options,
    output: Output = "-",
    draws: Annotated[
        int, Option("--draws", "-m", min=1, metavar="M", help="How many completed tables.")
    ] = 20,
    delta: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=SHIFT", help="Shift a number's draws, to test MAR. Repeatable."),
    ] = None,
    quiet: Quiet = False,
    verbose: console.Verbose = False,
    sweeps: Annotated[
        int, Option(min=1, metavar="N", help="How often each chain goes through the columns.")
    ] = 8,
    backend: BackendName = None,
    shots: Shots = None,
    folded: Folded = False,
    record: RecordFile = None,
    mitigate: Mitigate = False,
    scheduler: Scheduler = None,
) -> None:
    """Draw several completed tables, for inference.

    They are stacked below the original, with the columns .imp and .id that R's mice::as.mids reads.
    """
    from qimpute.files.cluster import connected
    from qimpute.files.table_file import open_table
    from qimpute.files.writing import check_table_output, write_long

    check_table_output(output, path)
    simulator = backend_from(
        backend, shots, folded, options.random_state, record=record, mitigate=mitigate
    )
    check_output(output, record)
    shifts = per_column("--delta", delta, float, "COLUMN=NUMBER, such as income=-500")
    with (
        console.collected_warnings() as warned,
        console.progress(quiet) as report,
        open_table(path, reading, progress=report) as file,
        connected(scheduler) as client,
    ):
        from qimpute.draws.multiple import draw_tables

        file.check_names(shifts)
        announce_losses(file, output, quiet=quiet, long=True)
        table = file.read()
        completed = draw_tables(
            table,
            sparing_blanks(for_file(options, file), file, table),
            draws,
            delta=shifts or None,
            sweeps=sweeps,
            backend=simulator,
            client=client,
        )
        keep_related_digits(file, completed._plan)
        counts = write_long(file, output, completed)
    if quiet:
        return

    console.say(
        f"Drew {console.counted(draws, 'table')} of {console.counted(file.n_rows, 'row')}, "
        f"each with {console.counted(counts.total(), 'gap')} filled."
    )
    unfilled = {column.name for column in file.columns if column.n_gaps and not counts[column.name]}
    console.print_notes(file.notes, completed.decisions, warned, unfilled=unfilled, verbose=verbose)
