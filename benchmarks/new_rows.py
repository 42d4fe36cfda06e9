"""Energy score and time of a fitted imputer's draws for new rows, against those of a refit.

    python benchmarks/new_rows.py                  replaces results/new_rows.csv
    python benchmarks/new_rows.py --tables AER/CPS1985 --splits 0

A run on chosen tables or splits stores nothing.
"""

import argparse
import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
import protocol
import report

from qimpute import QuantumImputer, multiple_impute

RESULTS = report.RESULTS / "new_rows.csv"
M, NEW_SHARE, SPLITS = 5, 0.2, (0, 1, 2)


def measure(name: str, split: int) -> dict[str, float]:
    truth = protocol.load_table(name)
    mask = protocol.make_mask(truth, "MCAR", 0.2, split)
    table = protocol.hide(truth, mask)
    is_new = np.random.default_rng(split).permutation(len(table)) < NEW_SHARE * len(table)

    start = time.perf_counter()
    imputer = QuantumImputer().fit(table[~is_new])
    fitted = time.perf_counter()
    draws = list(imputer.draw(table[is_new], m=M, random_state=split))
    drawn = time.perf_counter()
    refits = list(multiple_impute(table, M, random_state=split))
    refitted = time.perf_counter()

    def energy(new_rows: list[pd.DataFrame]) -> float:
        # Among all rows, so that numbers are standardised as in draws.py.
        whole = [pd.concat([truth[~is_new], rows]).sort_index() for rows in new_rows]
        return protocol.energy_score(truth, whole, mask & is_new[:, None])

    return {
        "energy": energy(draws),
        "refit_energy": energy([refit[is_new] for refit in refits]),
        "fit_seconds": fitted - start,
        "draw_seconds": drawn - fitted,
        "refit_seconds": refitted - drawn,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", nargs="+", choices=protocol.CORE_TABLES, metavar="TABLE")
    parser.add_argument("--splits", nargs="+", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    measure("palmerpenguins/penguins", split=99)  # Keeps imports out of the times.
    rows = []
    for name, split in product(options.tables or protocol.CORE_TABLES, options.splits or SPLITS):
        rows.append({"table": name, "split": split, **measure(name, split)})
        print(name, split, flush=True)
    results = pd.DataFrame(rows).round(4)
    if not (options.tables or options.splits):
        results.to_csv(RESULTS, index=False)
    print(report.new_rows_table(results))


if __name__ == "__main__":
    main()
