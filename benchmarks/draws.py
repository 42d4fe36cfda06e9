"""Energy score and time of three draws on the twelve core tables, for qimpute and R's mice.

Replaces the rows of the chosen imputers in results/draws.csv.
"""

import argparse
import time
from pathlib import Path

import pandas as pd
import protocol
from r_mice import mice_draws

from qimpute import multiple_impute

RESULTS = Path(__file__).parent / "results" / "draws.csv"
M = 3


def draw(imputer: str, table: pd.DataFrame) -> tuple[list[pd.DataFrame], float]:
    if imputer.startswith("mice"):
        [draws], seconds = mice_draws([table], M, imputer.removeprefix("mice "))
        return draws, seconds
    start = time.perf_counter()
    return list(multiple_impute(table, M)), time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    choices = ("qimpute", "mice cart", "mice default")
    parser.add_argument("--imputers", nargs="+", choices=choices, default=choices[:2])
    options = parser.parse_args()
    warm_up = protocol.load_table("palmerpenguins/penguins")
    draw("qimpute", protocol.hide(warm_up, protocol.make_mask(warm_up, "MCAR", 0.2, seed=99)))
    rows = []
    for name in protocol.CORE_TABLES:
        truth = protocol.load_table(name)
        mask = protocol.make_mask(truth, "MCAR", 0.2, seed=0)
        for imputer in options.imputers:
            draws, seconds = draw(imputer, protocol.hide(truth, mask))
            rows.append((name, imputer, protocol.energy_score(truth, draws, mask), seconds))
            print(*rows[-1], flush=True)
    results = pd.DataFrame(rows, columns=["table", "imputer", "energy", "seconds"]).round(4)
    stored = [pd.read_csv(RESULTS)] if RESULTS.exists() else []
    merged = pd.concat([*stored, results]).drop_duplicates(["table", "imputer"], keep="last")
    merged.to_csv(RESULTS, index=False)


if __name__ == "__main__":
    main()
