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
from qimpute.cli.drawing import (
    Delta,
    DrawCount,
    Family,
    SurveyWeights,
    Sweeps,
    draws_from_file,
    print_notes,
    say_doubts,
    shifts_from,
)
from qimpute.cli.fitting import keep_related_digits
from qimpute.cli.inputs import announce_losses
from qimpute.cli.options import Input, Output, Quiet, Scheduler, with_options
from qimpute.files.atomic import check_output
from qimpute.files.options import ReadOptions
from qimpute.options import Options


@with_options
def command(
    path: Input,
    reading: ReadOptions,
    options: Options,
    output: Output = "-",
    draws: DrawCount = 20,
    delta: Delta = None,
    quiet: Quiet = False,
    verbose: console.Verbose = False,
    sweeps: Sweeps = 8,
    analysis: Annotated[
        str | None,
        Option(metavar="FORMULA", help="What the tables are for, such as 'y ~ x * z'."),
    ] = None,
    family: Family = "gaussian",
    weights: SurveyWeights = None,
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
    shifts = shifts_from(delta)
    with (
        console.collected_warnings() as warned,
        console.progress(quiet) as report,
        open_table(path, reading, progress=report) as file,
        connected(scheduler) as client,
    ):
        announce_losses(file, output, quiet=quiet, long=True)
        completed = draws_from_file(
            file,
            options,
            draws,
            shifts,
            sweeps=sweeps,
            backend=simulator,
            client=client,
            analysis=analysis,
            family=family,
            weights=weights,
        )
        keep_related_digits(file, completed._plan)
        counts = write_long(file, output, completed)
    if quiet:
        say_doubts(warned)
        return

    console.say(
        f"Drew {console.counted(draws, 'table')} of {console.counted(file.n_rows, 'row')}, "
        f"each with {console.counted(counts.total(), 'gap')} filled."
    )
    print_notes(file, completed, warned, verbose=verbose)
