"""The list of experiments, and running one into a folder."""

import csv
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from qimpute.errors import QimputeError, require
from qimpute.paper import ansatzes, figures, fits, plateaus, training
from qimpute.paper.settings import ResultRow, Settings, Tables


class Experiment(NamedTuple):
    measure: Callable[[Settings], Tables]
    draw: Callable[[Any, Tables], None]


EXPERIMENTS = {
    "circuits": Experiment(ansatzes.circuits, figures.circuits),
    "exponential": Experiment(ansatzes.exponential, figures.exponential),
    "histograms": Experiment(fits.histograms, figures.histograms),
    "distances": Experiment(fits.distances, figures.distances),
    "gaussian-generalisation": Experiment(
        fits.gaussian_generalisation, figures.gaussian_generalisation
    ),
    "majority-generalisation": Experiment(
        fits.majority_generalisation, figures.majority_generalisation
    ),
    "training": Experiment(training.training, figures.training),
    "gradients": Experiment(plateaus.gradients, figures.gradients),
    "entropy": Experiment(plateaus.entropy, figures.entropy),
}


def prepare(names: Sequence[str], folder: Path, settings: Settings) -> None:
    """Fail now on whatever would stop the run minutes in."""
    require("matplotlib.figure", "paper")
    if "training" in names:
        training.check_training(settings)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise QimputeError(
            f"Cannot write into the folder {folder}: {reason}. Choose another with -o."
        ) from error


def run(name: str, folder: Path, settings: Settings) -> list[Path]:
    """Write one experiment's tables and then its figure, and return their paths."""
    # The matrices are small, so more threads only add overhead, and rounding that varies.
    with threadpool_limits(1):
        tables = EXPERIMENTS[name].measure(settings)
    paths = [_write_csv(folder / f"{table}.csv", rows) for table, rows in tables.items()]
    figure = require("matplotlib.figure", "paper").Figure(layout="constrained")
    EXPERIMENTS[name].draw(figure, tables)
    picture = folder / f"{name}.png"
    figure.savefig(picture, dpi=110)
    return [*paths, picture]


def _write_csv(path: Path, rows: list[ResultRow]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(rows[0])
        for row in rows:
            writer.writerow(
                f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row.values()
            )
    return path
