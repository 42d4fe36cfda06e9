"""Coverage, width and pinball loss of `predict_quantiles`, beside a column's plain quantiles.

Writes results/quantiles.csv: per table and design, the mean over its number columns and the masks.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import protocol

from qimpute import QuantumImputer

RESULTS = Path(__file__).parent / "results" / "quantiles.csv"
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
GRID = (np.arange(100) + 0.5) / 100
# The mechanism, and whether the model is fitted on complete rows and then meets gaps in others.
DESIGNS = {"MCAR": ("MCAR", False), "MAR": ("MAR", False), "new gaps": ("MCAR", True)}
RATE = 0.2


def scores(truth: np.ndarray, quantiles: np.ndarray, deviation: float) -> dict[str, float]:
    """`quantiles` are at `LEVELS` and then at `GRID`."""
    chosen, grid = np.split(quantiles, [len(LEVELS)], axis=1)
    low, high, misses = chosen[:, 0], chosen[:, -1], truth[:, None] - chosen
    is_covered = (low <= truth) & (truth <= high)
    # An exact interval of a column with few values covers over 90%, as its ends are such values.
    # So a cell on an end also counts by the share of its value's probability that lies inside.
    ties, is_inside = grid == truth[:, None], (LEVELS[0] < GRID) & (LEVELS[-1] > GRID)
    shares = (ties & is_inside).sum(axis=1) / np.maximum(ties.sum(axis=1), 1)
    return {
        "coverage": is_covered.mean(),
        "ties_shared": np.where(ties.any(axis=1), shares, is_covered).mean(),
        "width": np.mean(high - low) / deviation,
        "pinball": np.mean(misses * (LEVELS - (misses < 0))) / deviation,
    }


def column_scores(truth: pd.DataFrame, design: str, seed: int) -> list[dict[str, float]]:
    mechanism, has_new_gaps = DESIGNS[design]
    mask = protocol.make_mask(truth, mechanism, RATE, seed)
    is_new = np.random.default_rng(seed).random(len(truth)) < 0.4
    if has_new_gaps:
        mask[~is_new] = False
    table = protocol.hide(truth, mask)
    training = table[~is_new] if has_new_gaps else table
    imputer, rows = QuantumImputer(n_jobs=1).fit(training), []
    for hidden, (name, column) in zip(mask.T, truth.items(), strict=True):
        if not hidden.any() or imputer.kinds_[name] not in ("integer", "float"):
            continue
        actual = column.to_numpy()[hidden]
        ours = imputer.predict_quantiles(table[hidden], name, [*LEVELS, *GRID]).to_numpy()
        plain = np.tile(training[name].quantile([*LEVELS, *GRID]), (len(actual), 1))
        baseline = scores(actual, plain, column.std())
        rows.append(
            scores(actual, ours, column.std()) | {f"plain_{key}": baseline[key] for key in baseline}
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--masks", type=int, default=3)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--output", type=Path, default=RESULTS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for name in protocol.TABLES:
        truth = protocol.load_table(name)
        n_numbers = sum(not protocol.is_label(column) for _, column in truth.items())
        for design in options.designs if n_numbers else ():
            found = [
                it for seed in range(options.masks) for it in column_scores(truth, design, seed)
            ]
            means = pd.DataFrame(found).mean().round(4)
            rows.append({"table": name, "design": design, "columns": n_numbers, **means})
            print(*rows[-1].values(), flush=True)
    results = pd.DataFrame(rows)
    results.to_csv(options.output, index=False)
    print(results.drop(columns=["table", "columns"]).groupby("design").mean().round(3).to_string())


if __name__ == "__main__":
    main()
