"""Error and rank error on six tables of skewed amounts, for qimpute and missForest.

Replaces the rows of the chosen imputers in results/skewed.csv.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import pandas as pd
import protocol
from peers import ADAPTERS

RESULTS = Path(__file__).parent / "results" / "skewed.csv"
MASKS = (0, 1, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--imputers", nargs="+", choices=ADAPTERS, default=["qimpute", "missForest"]
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for name, seed, imputer in product(protocol.SKEWED_TABLES, MASKS, options.imputers):
        truth = protocol.load_skewed(name)
        mask = protocol.make_mask(truth, "MCAR", 0.2, seed)
        filled = ADAPTERS[imputer](protocol.hide(truth, mask), 1)
        errors = [
            score(truth, filled, mask) for score in (protocol.relative_error, protocol.rank_error)
        ]
        rows.append((name, seed, imputer, *errors))
        print(*rows[-1], flush=True)
    results = pd.DataFrame(rows, columns=["table", "mask", "imputer", "error", "rank_error"])
    stored = [pd.read_csv(RESULTS)] if RESULTS.exists() else []
    merged = pd.concat([*stored, results.round(4)])
    merged.drop_duplicates(["table", "mask", "imputer"], keep="last").to_csv(RESULTS, index=False)


if __name__ == "__main__":
    main()
