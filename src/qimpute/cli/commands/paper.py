"""`qimpute paper`: run the source paper's experiments, and draw their figures."""

from dataclasses import replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from qimpute.cli.backend_options import BackendName, Folded, backend_from
from qimpute.errors import QimputeError


class Experiment(StrEnum):
    CIRCUITS = "circuits"
    EXPONENTIAL = "exponential"
    HISTOGRAMS = "histograms"
    DISTANCES = "distances"
    GAUSSIAN_GENERALISATION = "gaussian-generalisation"
    MAJORITY_GENERALISATION = "majority-generalisation"
    TRAINING = "training"
    GRADIENTS = "gradients"
    ENTROPY = "entropy"


def command(
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="Where the PNG and CSV files go.")
    ] = Path("figures"),
    only: Annotated[
        list[Experiment] | None,
        Option(
            metavar="NAME", help=f"Run this experiment alone; repeatable: {', '.join(Experiment)}."
        ),
    ] = None,
    quick: Annotated[
        bool, Option("--quick", help="Fewer qubits, repeats and steps: seconds, not minutes.")
    ] = False,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same numbers.")] = 0,
    max_steps: Annotated[
        int | None,
        Option(
            min=1,
            help="Cap on the steps of Bayesian optimisation: 200 by default, 25 with --quick. "
            "1500 gives the paper's counts, and takes hours.",
        ),
    ] = None,
    max_inputs: Annotated[
        int | None,
        Option(
            min=3, max=7, help="The most input qubits in training: 7 by default, 4 with --quick."
        ),
    ] = None,
    shots: Annotated[
        int | None, Option(min=1, help="Shots per input in each step of training: 128 by default.")
    ] = None,
    backend: BackendName = None,
    folded: Folded = False,
) -> None:
    """Redraw the source paper's figures, with their numbers as CSV.

    Only the experiment 'training' takes measurements, so only it runs on --backend.
    """
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    from qimpute.paper.experiments import prepare, run
    from qimpute.paper.measurements import SHOTS_PER_INPUT
    from qimpute.paper.settings import Settings

    names = [experiment.value for experiment in dict.fromkeys(only or Experiment)]
    if Experiment.TRAINING not in names and (backend or shots or max_inputs):
        raise QimputeError(
            "--backend, --shots and --max-inputs apply only to training. Add --only training."
        )
    settings = Settings(
        quick=quick,
        seed=seed,
        max_steps=max_steps,
        max_inputs=max_inputs,
        shots=shots or SHOTS_PER_INPUT,
        backend=backend_from(backend, None, folded, seed),
    )
    prepare(names, output, settings)
    for position, name in enumerate(names, start=1):
        label, bar, *_ = Progress.get_default_columns()
        columns = (label, bar, MofNCompleteColumn(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True)) as progress:
            track = partial(progress.track, description=f"{position}/{len(names)} {name}")
            paths = run(name, output, replace(settings, track=track))
        print(*paths, sep="\n", flush=True)
