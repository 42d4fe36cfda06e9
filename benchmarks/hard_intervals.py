"""Coverage and bias of pooled intervals where the gaps are hard, for qimpute and R's mice.

    python benchmarks/hard_intervals.py qimpute --runs 1000
    python benchmarks/hard_intervals.py "mice pmm" "mice norm" "mice cart" --runs 200

Every design is missing at random. Each one's rows in results/hard_intervals.csv are replaced as it
finishes, unless --no-store is given.
"""

import argparse
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from intervals import drawn
from r_mice import mice_draws
from scipy.special import expit

from qimpute import pool

RESULTS = Path(__file__).parent / "results" / "hard_intervals.csv"
Rng = np.random.Generator


def hidden(values: np.ndarray, log_odds: np.ndarray | float, rng: Rng) -> np.ndarray:
    return np.where(rng.random(values.shape) < expit(log_odds), np.nan, values)


def correlated(rng: Rng, n: int, r: float) -> tuple[np.ndarray, np.ndarray]:
    x, noise = rng.normal(size=(2, n))
    return x, r * x + (1 - r**2) ** 0.5 * noise


def outcome_in_the_tail(rng: Rng) -> pd.DataFrame:
    x, y = correlated(rng, 500, 0.9)
    return pd.DataFrame({"x": x, "y": hidden(y, 3 * x - 0.7, rng)})


def predictor_in_the_tail(rng: Rng) -> pd.DataFrame:
    x, y = correlated(rng, 500, 0.6)
    return pd.DataFrame({"x": hidden(x, 2 * y - 0.5, rng), "y": y})


def mostly_missing(rng: Rng) -> pd.DataFrame:
    x, y = correlated(rng, 300, 0.7)
    return pd.DataFrame({"x": x, "y": hidden(y, 1.55 + 0.7 * x, rng)})


def fifty_covariates(rng: Rng) -> pd.DataFrame:
    covariates = 0.7**0.5 * rng.normal(size=(200, 50)) + 0.3**0.5 * rng.normal(size=(200, 1))
    arm, z = np.arange(200) % 2, covariates.sum(axis=1)
    y = hidden(0.1 * z + 0.5 * arm + rng.normal(size=200), -0.4, rng)
    return pd.DataFrame(covariates).add_prefix("c").assign(x=arm, y=y)


def more_columns_than_rows(rng: Rng) -> pd.DataFrame:
    table = pd.DataFrame(rng.normal(size=(80, 300))).add_prefix("c").assign(x=np.arange(80) % 2)
    return table.assign(
        y=hidden(2 * table.c0 + 4 * table.x + 1.5 * rng.normal(size=80), -0.85, rng)
    )


def rare_yes_no(rng: Rng, n: int = 2000) -> pd.DataFrame:
    x = rng.normal(size=n)
    y = 1.0 * (rng.random(n) < expit(x - 3))
    return pd.DataFrame({"x": x, "y": hidden(y, x - 0.5, rng)})


def counts(rng: Rng) -> pd.DataFrame:
    x, z = rng.normal(size=(2, 500))
    y = 1.0 * rng.poisson(np.exp(0.5 + 0.5 * x + 0.3 * z))
    return pd.DataFrame({"x": x, "z": z, "y": hidden(y, x - 0.4, rng)})


def dropout(rng: Rng) -> pd.DataFrame:
    """Five visits. The higher a patient's last value, the likelier they are to leave."""
    arm, level, has_left = np.arange(300) % 2, rng.normal(size=300), np.zeros(300, dtype=bool)
    table = pd.DataFrame({"x": arm, "v0": level})
    for visit in range(1, 5):
        has_left |= rng.random(300) < expit(1.2 * table.iloc[:, -1].to_numpy() - 2.2)
        level = 0.8 * level + 0.6 * rng.normal(size=300)
        table[f"v{visit}"] = np.where(has_left, np.nan, level + 0.2 * visit * arm)
    return table.rename(columns={"v4": "y"})


def related_cells(rng: Rng) -> pd.DataFrame:
    """Three measurements of one thing, each lost by itself."""
    x, level = correlated(rng, 400, 0.7)
    measured = level[:, None] + 0.2 * rng.normal(size=(400, 3))
    return pd.DataFrame(hidden(measured, x[:, None] + 0.2, rng), columns=[*"aby"]).assign(x=x)


def no_overlap(rng: Rng) -> pd.DataFrame:
    """The line bends where nothing was observed."""
    x, noise = rng.normal(size=(2, 400))
    return pd.DataFrame({"x": x, "y": np.where(x > 0.3, np.nan, np.minimum(x, 0.5) + noise / 2)})


class Design(NamedTuple):
    simulate: Callable[[Rng], pd.DataFrame]
    # The coefficient of x in the regression of y on it, and the mean of y if that is not zero.
    slope: float
    mean: float | None = None
    family: str = "gaussian"
    # A covariate is the sum of these columns.
    adjusted_for: str | None = None
    m: int = 5


DESIGNS = {
    "outcome in the tail": Design(outcome_in_the_tail, 0.9),
    "predictor in the tail": Design(predictor_in_the_tail, 0.6),
    "80% missing": Design(mostly_missing, 0.7, m=20),
    "50 covariates": Design(fifty_covariates, 0.5, adjusted_for=r"c\d+"),
    "300 columns, 80 rows": Design(more_columns_than_rows, 4, adjusted_for="c0$"),
    "rare yes/no": Design(rare_yes_no, 1, 0.06931, "binomial"),
    "counts": Design(counts, 0.5, np.exp(0.67), "poisson", "z"),
    "dropout": Design(dropout, 0.8, 0.4),
    "related cells": Design(related_cells, 0.7),
    "no overlap": Design(no_overlap, 0.6915),
    "very few events": Design(partial(rare_yes_no, n=120), 1, 0.06931, "binomial"),
}


def analyse(table: pd.DataFrame, design: Design) -> tuple[list[float], list[float]]:
    """The estimates of the slope and the mean, and their variances."""
    y, terms = table.y.to_numpy(float), [np.ones(len(table)), table.x]
    terms += [table.filter(regex=design.adjusted_for).sum(axis=1)] if design.adjusted_for else []
    x = np.column_stack(terms)
    if design.family == "gaussian":
        estimates, [squares], *_ = np.linalg.lstsq(x, y)
        covariance = np.linalg.inv(x.T @ x) * squares / np.subtract(*x.shape)
    else:
        estimates = np.zeros(x.shape[1])
        estimates[0] = np.log(y.mean() + 1e-3)
        for _ in range(10):
            means = expit(x @ estimates) if design.family == "binomial" else np.exp(x @ estimates)
            variances = means * (1 - means) if design.family == "binomial" else means
            covariance = np.linalg.inv(x.T * variances @ x + 1e-9 * np.eye(len(estimates)))
            estimates += (covariance @ x.T @ (y - means)).clip(-1, 1)
    return [estimates[1], y.mean()], [covariance[1, 1], y.var(ddof=1) / len(y) + 1e-12]


def outcomes(imputer: str, name: str, runs: range) -> np.ndarray:
    """Per run, for the slope and the mean: the estimate, whether it is covered, and any warning."""
    design, rows = DESIGNS[name], []
    seeds = ([run, zlib.crc32(name.encode())] for run in runs)
    tables = [design.simulate(np.random.default_rng(seed)) for seed in seeds]
    if imputer != "qimpute":
        peers, _ = mice_draws(tables, design.m, imputer.removeprefix("mice "), seed=runs.start)
    for place, (run, table) in enumerate(zip(runs, tables, strict=True)):
        draws, warned = (
            drawn(table, run, design.m) if imputer == "qimpute" else (peers[place], False)
        )
        estimates, variances = zip(*(analyse(it, design) for it in draws), strict=True)
        pooled = pool(np.array(estimates), np.array(variances), len(table) - 3)
        truth = np.array([design.slope, design.mean or np.nan])
        covers = (pooled.lower <= truth) & (truth <= pooled.upper)
        rows.append([pooled.estimate / truth - 1, covers, [warned] * 2])
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "imputers", nargs="+", choices=("qimpute", "mice pmm", "mice norm", "mice cart")
    )
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--no-store", action="store_true")
    options = parser.parse_args()
    shares = [range(start, options.runs, options.processes) for start in range(options.processes)]
    with ProcessPoolExecutor(options.processes) as executor:
        for name in options.designs:
            for imputer in options.imputers:
                results = np.vstack(list(executor.map(partial(outcomes, imputer, name), shares)))
                summary = pd.DataFrame(
                    results.mean(axis=0).T, columns=["bias", "coverage", "warned"]
                )
                summary["bias_error"] = results[:, 0].std(axis=0) / len(results) ** 0.5
                key = {"design": name, "imputer": imputer, "estimand": ["slope", "mean"]}
                summary = pd.DataFrame(key).assign(runs=len(results), **summary).dropna().round(4)
                print(summary.to_string(index=False, header=False), flush=True)
                if not options.no_store:
                    stored = [pd.read_csv(RESULTS)] if RESULTS.exists() else []
                    merged = pd.concat([*stored, summary]).drop_duplicates(list(key), keep="last")
                    merged.to_csv(RESULTS, index=False)


if __name__ == "__main__":
    main()
