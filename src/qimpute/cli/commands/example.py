"""`qimpute example`: a real table with real gaps, to try the other commands on."""

from typing import Annotated

from typer import Option

from qimpute.files.atomic import atomic_path, check_output


def command(
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE", help="Where to write; - is standard output.")
    ] = "-",
) -> None:
    """Write the Palmer penguins as CSV: a small table with real gaps.

    Data by Kristen Gorman and Palmer Station LTER, released under CC0.
    """
    from importlib.resources import files

    check_output(output)
    with atomic_path(output) as path:
        path.write_bytes((files("qimpute") / "data" / "penguins.csv").read_bytes())
