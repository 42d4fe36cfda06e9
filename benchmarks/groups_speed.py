"""What `group` and `time` cost on a million rows in 100,000 groups: results/groups_speed.json."""

import json
import statistics
import time
from pathlib import Path

import numpy as np
import pandas as pd

from qimpute import QuantumImputer

RESULTS = Path(__file__).parent / "results" / "groups_speed.json"
N_GROUPS, SIZE, N_COLUMNS, REPEATS = 100_000, 10, 8, 3
CASES = {"none": {}, "group": {"group": "id"}, "group and time": {"group": "id", "time": "visit"}}


def panel(n_groups: int) -> pd.DataFrame:
    """Three factors that differ between groups and wander within them; 20% gaps."""
    rng = np.random.default_rng(0)
    steps = rng.normal(0, 0.3, (n_groups, SIZE, 3))
    factors = (rng.normal(size=(n_groups, 1, 3)) + steps.cumsum(axis=1)).reshape(-1, 3)
    values = factors @ rng.normal(size=(3, N_COLUMNS)) + rng.normal(size=(len(factors), N_COLUMNS))
    values[:, ::4] = values[:, ::4] > 0
    table = pd.DataFrame(values).add_prefix("x").mask(rng.random(values.shape) < 0.2)
    return table.assign(id=table.index // SIZE, visit=table.index % SIZE)


def seconds(table: pd.DataFrame, options: dict[str, str]) -> float:
    start = time.perf_counter()
    QuantumImputer(**options).fit_transform(table)
    return time.perf_counter() - start


def main() -> None:
    seconds(panel(100), CASES["group and time"])  # Keeps imports out of the time.
    table = panel(N_GROUPS)
    rounds = [{name: seconds(table, it) for name, it in CASES.items()} for _ in range(REPEATS)]
    medians = {name: round(statistics.median(it[name] for it in rounds), 2) for name in CASES}
    RESULTS.write_text(json.dumps(medians, indent=1) + "\n")
    print(medians)


if __name__ == "__main__":
    main()
