"""`qimpute draw`: multiple imputations in the long format."""

from typing import Annotated

from typer import Option

from qimpute.cli import backend_options as backends
from qimpute.cli import console, drawing
from qimpute.cli.drawing import Delta, DrawCount, Family, SurveyWeights, Sweeps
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
        str | None, Option(metavar="FORMULA", help="What the tables are for, such as 'y ~ x * z'.")
    ] = None,
    family: Family = "gaussian",
    weights: SurveyWeights = None,
    backend: backends.BackendName = None,
    shots: backends.Shots = None,
    folded: backends.Folded = False,
    record: backends.RecordFile = None,
    mitigate: backends.Mitigate = False,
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
    seed = options.random_state
    simulator = backends.backend_from(backend, shots, folded, seed, record, mitigate)
    check_output(output, record)
    shifts, fitted, known = drawing.shifts_from(delta), None, None
    if model is not None:
        for_chains = {"--analysis": analysis, "--family": family != "gaussian", "--delta": delta}
        for_chains |= {"--sweeps": sweeps != 8, "--backend": backend, "--scheduler": scheduler}
        if flags := [flag for flag, is_given in for_chains.items() if is_given]:
            raise QimputeError(f"{flags[0]} is for chains, and --model runs none. Leave out one.")
        fitted = saved_model(model, options, reading, weights=weights)
        known = known_columns(fitted.model.plan)
        reading = with_saved_markers(reading, fitted.model.plan)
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
            completed = drawing.draws_from_file(file, options, draws, shifts, **chains, **purpose)
        else:
            file.check_names(fitted.model.plan.names)
            completed = Filler(fitted, options.n_jobs).draw(file.read(), draws, seed)
        keep_related_digits(file, fitted.model.plan if fitted else completed._plan)
        counts = write_long(file, output, completed)
    if quiet:
        drawing.say_doubts(warned)
        return

    console.say(
        f"Drew {console.counted(draws, 'table')} of {console.counted(file.n_rows, 'row')}, "
        f"each with {console.counted(counts.total(), 'gap')} filled."
    )
    drawing.print_notes(file, completed, warned, verbose=verbose)
