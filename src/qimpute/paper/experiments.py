"""The list of experiments, and running one into a folder."""

import csv
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryFile

from threadpoolctl import threadpool_limits

from qimpute.errors import QimputeError, require
from qimpute.paper import appendix, figures, fits
from qimpute.paper.settings import ResultRow, Settings

# Per experiment: what measures its tables, and what draws them on a figure.
EXPERIMENTS = {
    "circuits": (fits.circuits, figures.circuits),
    "exponential": (fits.exponential, figures.exponential),
    "histograms": (fits.histograms, figures.histograms),
    "distances": (fits.distances, figures.distances),
    "gaussian-generalisation": (fits.gaussian_generalisation, figures.gaussian_generalisation),
    "majority-generalisation": (fits.majority_generalisation, figures.majority_generalisation),
    "training": (appendix.training, figures.training),
    "gradients": (appendix.gradients, figures.gradients),
    "entropy": (appendix.entropy, figures.entropy),
}


def prepare(names: Sequence[str], folder: Path, settings: Settings) -> None:
    """Fail now on whatever would stop the run minutes in."""
    require("matplotlib.figure", "paper")
    if "training" in names:
        appendix.check_training(settings)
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
    measure, draw = EXPERIMENTS[name]
    # The matrices are small, so more threads only add overhead, and rounding that varies.
    with threadpool_limits(1):
        tables = measure(settings)
    paths = [_write_csv(folder / f"{table}.csv", rows) for table, rows in tables.items()]
    figure = require("matplotlib.figure", "paper").Figure(layout="constrained")
    draw(figure, tables)
    picture = folder / f"{name}.png"
    figure.savefig(picture, dpi=110)
    return [*paths, picture]


def _write_csv(path: Path, rows: list[ResultRow]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(rows[0])
        for row in rows:
            writer.writerow(f"{it:.6g}" if isinstance(it, float) else it for it in row.values())
    return path
