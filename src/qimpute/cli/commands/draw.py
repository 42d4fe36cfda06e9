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
from qimpute.cli.fitting import keep_related_digits, known_columns, saved_model, with_saved_markers
from qimpute.cli.inputs import announce_losses
from qimpute.cli.options import Input, Output, Quiet, Scheduler, with_options
from qimpute.errors import QimputeError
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
    model: Annotated[
        str | None,
        Option(metavar="FILE", help="Draw from a model of `qimpute fit`, with no refit."),
    ] = None,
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
    from qimpute.fills.filler import Filler

    check_table_output(output, path, model)
    simulator = backend_from(
        backend, shots, folded, options.random_state, record=record, mitigate=mitigate
    )
    check_output(output, record)
    shifts, fitted, known = shifts_from(delta), None, None
    if model is not None:
        for_chains = {"--analysis": analysis, "--family": family != "gaussian", "--delta": delta}
        for_chains |= {"--sweeps": sweeps != 8, "--backend": backend, "--scheduler": scheduler}
        if flags := [flag for flag, is_given in for_chains.items() if is_given]:
            raise QimputeError(f"{flags[0]} is for chains, and --model runs none. Leave out one.")
        fitted = saved_model(model, options, reading, weights=weights)
        known, reading = (
            known_columns(fitted.model.plan),
            with_saved_markers(reading, fitted.model.plan),
        )
    with (
        console.collected_warnings() as warned,
        console.progress(quiet) as report,
        open_table(path, reading, known=known, progress=report) as file,
        connected(scheduler) as client,
    ):
        announce_losses(file, output, quiet=quiet, long=True)
        if fitted is None:
            chains = {"sweeps": sweeps, "backend": simulator, "client": client}
            purpose = {"analysis": analysis, "family": family, "weights": weights}
            completed = draws_from_file(file, options, draws, shifts, **chains, **purpose)
        else:
            file.check_names(fitted.model.plan.names)
            completed = Filler(fitted, options.n_jobs).draw(
                file.read(), draws, options.random_state
            )
        keep_related_digits(file, fitted.model.plan if fitted else completed._plan)
        counts = write_long(file, output, completed)
    if quiet:
        say_doubts(warned)
        return

    console.say(
        f"Drew {console.counted(draws, 'table')} of {console.counted(file.n_rows, 'row')}, "
        f"each with {console.counted(counts.total(), 'gap')} filled."
    )
    print_notes(file, completed, warned, verbose=verbose)
