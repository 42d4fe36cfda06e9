"""How time and memory grow with rows and columns.

Each size runs in a process of its own. Writes results/scaling.json.
"""

import json
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil

RESULTS = Path(__file__).parent / "results" / "scaling.json"
SHAPES = [
    *((10**power, 20) for power in (3, 4, 5, 6)),
    *((2000, columns) for columns in (10, 100, 1000)),
    (400, 5000),
]


def synthetic(n_rows: int, n_columns: int) -> np.ndarray:
    """Five hidden factors, bent and noisy; every fourth column yes/no; 20% gaps."""
    rng = np.random.default_rng(0)
    factors, table = rng.normal(size=(n_rows, 5)), np.empty((n_rows, n_columns))
    for position in range(n_columns):
        column = factors @ rng.normal(size=5) / 2
        column += 0.3 * column**2 * (position % 2) + 0.5 * rng.normal(size=n_rows)
        table[:, position] = column > 0 if position % 4 == 3 else column
        table[rng.random(n_rows) < 0.2, position] = np.nan
    return table


def fill(shape: tuple[int, int]) -> dict[str, float]:
    from qimpute import QuantumImputer

    QuantumImputer().fit_transform(synthetic(200, 8))
    loaded = psutil.Process().memory_info().rss
    table = synthetic(*shape)
    start = time.perf_counter()
    QuantumImputer().fit_transform(table)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return {
        "rows": shape[0],
        "columns": shape[1],
        "seconds": round(seconds, 3),
        "table_mb": round(table.nbytes / 1e6, 1),
        "libraries_mb": round(loaded / 1e6),
        "peak_mb": round(peak / 1e6),
    }


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as executor:
        results = {"sizes": list(executor.map(fill, SHAPES))}
    RESULTS.write_text(json.dumps(results, indent=1) + "\n")
    print(RESULTS.read_text())


if __name__ == "__main__":
    main()
