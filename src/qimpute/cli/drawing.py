"""Between a file and its draws, for the commands that make them."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qimpute.cli import console
from qimpute.cli.fitting import sparing_blanks
from qimpute.cli.options import for_file, per_column
from qimpute.options import Options

if TYPE_CHECKING:
    from qimpute.draws.result import Draws
    from qimpute.files.table_file import TableFile

DrawCount = Annotated[
    int, Option("--draws", "-m", min=1, metavar="M", help="How many completed tables.")
]
Delta = Annotated[
    list[str] | None,
    Option(metavar="COLUMN=SHIFT", help="Shift a number's draws, to test MAR. Repeatable."),
]
Sweeps = Annotated[
    int, Option(min=1, metavar="N", help="How often each chain goes through the columns.")
]
Family = Annotated[
    str,
    Option(metavar="NAME", help="The analysis's model: gaussian, binomial, poisson or cox."),
]
SurveyWeights = Annotated[str | None, Option(metavar="COLUMN", help="Survey weights.")]


def shifts_from(delta: list[str] | None) -> dict[str, float]:
    return per_column("--delta", delta, float, "COLUMN=NUMBER, such as income=-500")


def draws_from_file(
    file: "TableFile", options: Options, m: int, shifts: dict[str, float], **settings: Any
) -> "Draws":
    """`settings` are the other arguments of `draw_tables`."""
    from qimpute.draws.multiple import draw_tables

    file.check_names([*shifts, *filter(None, [settings["weights"]])])
    table = file.read()
    options = sparing_blanks(for_file(options, file), file, table)
    return draw_tables(table, options, m, delta=shifts or None, **settings)


def print_notes(file: "TableFile", draws: "Draws", warned: list[str], *, verbose: bool) -> None:
    unfilled = {it.name for it in file.columns if it.n_gaps and it.name not in draws.traces}
    console.print_notes(file.notes, draws.decisions, warned, unfilled=unfilled, verbose=verbose)


def say_doubts(warned: list[str]) -> None:
    """Even --quiet does not hide that the intervals cannot be trusted."""
    for message in warned:
        if isinstance(message, console.Doubt):
            console.say(message)
