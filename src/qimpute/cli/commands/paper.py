"""`qimpute paper`."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer


class Experiment(StrEnum):
    HISTOGRAMS = "histograms"
    DISTANCES = "distances"
    GAUSSIAN_GENERALISATION = "gaussian-generalisation"
    MAJORITY_GENERALISATION = "majority-generalisation"
    TRAINING = "training"
    GRADIENTS = "gradients"
    ENTROPY = "entropy"


def command(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FOLDER", help="Where the PNG and CSV files go."),
    ] = Path("figures"),
    only: Annotated[
        list[Experiment] | None,
        typer.Option(
            metavar="NAME", help=f"Run this experiment alone; repeatable: {', '.join(Experiment)}."
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer qubits, repeats and steps: seconds, not minutes.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same numbers.")] = 0,
    max_steps: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Cap on the steps of Bayesian optimisation: 200 by default, 25 with --quick. "
            "1500 gives the paper's counts, and takes hours.",
        ),
    ] = None,
) -> None:
    """Redraw the source paper's figures, with their numbers as CSV."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    from qimpute.paper.experiments import prepare, run
    from qimpute.paper.settings import Settings

    names = [experiment.value for experiment in dict.fromkeys(only or Experiment)]
    prepare(names, output)
    for position, name in enumerate(names, start=1):
        label, bar, *_ = Progress.get_default_columns()
        columns = (label, bar, MofNCompleteColumn(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True)) as progress:
            track = partial(progress.track, description=f"{position}/{len(names)} {name}")
            paths = run(name, output, Settings(quick, seed, max_steps, track))
        print(*paths, sep="\n", flush=True)
