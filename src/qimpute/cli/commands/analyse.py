"""`qimpute analyse`: from a file and a formula to a pooled table."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from qimpute.cli import console
from qimpute.cli.drawing import (
    Delta,
    Family,
    SurveyWeights,
    Sweeps,
    draws_from_file,
    print_notes,
    say_doubts,
    shifts_from,
)
from qimpute.cli.options import Input, Quiet, Scheduler, with_options
from qimpute.errors import QimputeError
from qimpute.files.atomic import STANDARD_STREAM, atomic_path, check_output
from qimpute.files.options import ReadOptions
from qimpute.options import Options

if TYPE_CHECKING:
    from qimpute.analysis.model import TableFit
    from qimpute.draws.result import Draws

_SCALES = {"binomial": "log odds", "poisson": "log rates", "cox": "log hazard ratios"}


@with_options
def command(
    path: Input,
    formula: Annotated[
        str,
        Argument(metavar="FORMULA", help="Such as 'y ~ x * z', or 'Surv(t, event) ~ x' for cox."),
    ],
    reading: ReadOptions,
    options: Options,
    family: Family = "gaussian",
    draws: Annotated[
        int, Option("--draws", "-m", min=2, metavar="M", help="How many completed tables.")
    ] = 20,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="Also write the table as CSV.")
    ] = None,
    weights: SurveyWeights = None,
    delta: Delta = None,
    sweeps: Sweeps = 8,
    quiet: Quiet = False,
    verbose: console.Verbose = False,
    scheduler: Scheduler = None,
) -> None:
    """Fit a regression to a table with gaps, by multiple imputation.

    The last two columns are the same fit to the complete rows alone.
    """
    from qimpute.files.cluster import connected
    from qimpute.files.table_file import open_table

    if output is not None:
        check_output(output, path)
        if output != STANDARD_STREAM and not output.lower().endswith(".csv"):
            raise QimputeError(f"The results are written as CSV. Name a .csv file, not {output}.")
    shifts = shifts_from(delta)
    with (
        console.collected_warnings() as warned,
        console.progress(quiet) as report,
        open_table(path, reading, progress=report) as file,
        connected(scheduler) as client,
    ):
        settings = {"analysis": formula, "family": family, "weights": weights}
        completed = draws_from_file(
            file, options, draws, shifts, sweeps=sweeps, client=client, **settings
        )
        pooled = completed.pool()
    complete, on_complete = _complete_cases(completed)
    table = pooled.to_pandas().assign(
        complete_estimate=complete.params if complete else float("nan"),
        complete_std_error=complete.bse if complete else float("nan"),
    )
    if output is not None:
        _write(table, output)
    if output != STANDARD_STREAM:
        console.print_result(_as_text(table))
    if pooled.m_needed:
        hint = f"The analysis needs more tables for steady errors: -m {pooled.m_needed}."
        warned.append(console.Doubt(hint))
    if quiet:
        say_doubts(warned)
        return
    console.say(f"Pooled {draws} tables of {console.counted(file.n_rows, 'row')}. {on_complete}")
    if scale := _SCALES.get(family):
        success = f" of {complete.success!r}" if complete and complete.success is not None else ""
        console.say(f"Estimates are {scale}{success}.")
    print_notes(file, completed, warned, verbose=verbose)


def _complete_cases(draws: "Draws") -> tuple["TableFit | None", str]:
    """The fit to the rows without a gap in the formula's columns, and a sentence about it."""
    try:
        fit = draws._purpose.fitted_to(draws._frame)
    except QimputeError as error:
        return None, f"The complete rows alone give no result: {error}"
    return fit, f"The complete-case columns use the {console.counted(fit.nobs, 'complete row')}."


def _as_text(table: Any) -> str:
    forms = {"df": ".1f", "p_value": ".3g", "fmi": ".2f"}
    formatters = {name: f"{{:{forms.get(name, '.5g')}}}".format for name in table}
    return str(table.rename_axis(None).to_string(formatters=formatters, na_rep=""))


def _write(table: Any, output: str) -> None:
    # A spreadsheet would take a term that starts so for a formula.
    table = table.rename(lambda term: f"'{term}" if term.startswith(("=", "+", "-", "@")) else term)
    if output == STANDARD_STREAM:
        console.print_result(table.to_csv(lineterminator="\n").rstrip("\n"))
        return
    with atomic_path(Path(output)) as scratch:
        table.to_csv(scratch)
