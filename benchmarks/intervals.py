"""Coverage and bias of pooled intervals on simulated data, for qimpute and R's mice.

    python benchmarks/intervals.py qimpute --runs 1000
    python benchmarks/intervals.py mice --runs 100

Four correlated predictors (normal, log-normal, yes/no, three levels) each lose 30% of their cells;
under MAR the chance rises or falls with the outcome. Each design's rows in results/intervals.csv
are replaced as it finishes.
"""

import argparse
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from protocol import logistic_chances
from r_mice import mice_draws
from scipy.special import expit

from qimpute import Draws, QimputeWarning, multiple_impute, pool

RESULTS = Path(__file__).parent / "results" / "intervals.csv"
TRUTH = {"normal": 0.6, "skewed": 0.5, "yes/no": 0.9, "level b": 0.9, "level c": -0.9}
INTERACTION = {"normal x yes/no": 0.6}
GAP_RATE = 0.3
M = 5


class Design(NamedTuple):
    analysis: str
    mechanism: str
    n: int

    @property
    def truth(self) -> dict[str, float]:
        return TRUTH | INTERACTION if self.analysis == "interaction" else TRUTH


DESIGNS = [
    *(Design(*design) for design in product(("linear", "logistic"), ("MCAR", "MAR"), (200, 2000))),
    *(Design("interaction", "MAR", n) for n in (200, 2000)),
]


def regressors(table: pd.DataFrame, design: Design) -> np.ndarray:
    yes, level = table["yes_no"].cat.codes.to_numpy(), table["level"].cat.codes.to_numpy()
    normal = table["normal"].to_numpy()
    terms = [
        np.ones(len(table)),
        normal,
        table["skewed"],
        yes,
        level == 1,
        level == 2,
        normal * yes,
    ]
    return np.column_stack(terms[: 1 + len(design.truth)])


def correlated_predictors(n_rows: int, rng: np.random.Generator) -> pd.DataFrame:
    latent = rng.multivariate_normal(np.zeros(4), 0.3 + 0.7 * np.eye(4), n_rows)
    return pd.DataFrame(
        {
            "normal": latent[:, 0],
            "skewed": np.exp(0.7 * latent[:, 1]),
            "yes_no": pd.Categorical.from_codes((latent[:, 2] > 0).astype(int), ["no", "yes"]),
            "level": pd.Categorical.from_codes(np.digitize(latent[:, 3], [-0.4, 0.5]), [*"abc"]),
        }
    )


def with_gaps(
    table: pd.DataFrame, outcome: np.ndarray, mechanism: str, rng: np.random.Generator
) -> pd.DataFrame:
    """Gaps in the four predictors, which come first."""
    driver = (outcome - outcome.mean()) / outcome.std() * (mechanism == "MAR")
    chances = np.zeros(table.shape)
    for position, sign in enumerate((1, -1, -1, 1)):
        chances[:, position] = logistic_chances(0.75 * sign * driver, GAP_RATE)
    return table.mask(rng.random(table.shape) < chances)


def simulate(design: Design, run: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A complete table, and the same with gaps."""
    rng = np.random.default_rng([run, zlib.crc32(repr(design).encode())])
    table = correlated_predictors(design.n, rng)
    score = regressors(table, design) @ [-1.1, *design.truth.values()]
    if design.analysis == "logistic":
        outcome = (rng.random(design.n) < expit(score)).astype(int)
        table["y"] = pd.Categorical.from_codes(outcome, ["no", "yes"])
    else:
        table["y"] = outcome = score + rng.normal(size=design.n)
    return table, with_gaps(table, outcome, design.mechanism, rng)


def analyse(table: pd.DataFrame, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Least squares or logistic regression: the estimates and their variances."""
    x = regressors(table, design)
    if design.analysis != "logistic":
        y, inverse = table["y"].to_numpy(), np.linalg.inv(x.T @ x)
        estimates = inverse @ x.T @ y
        return estimates, np.diag(inverse) * np.sum((y - x @ estimates) ** 2) / np.subtract(
            *x.shape
        )
    y, estimates = table["y"].cat.codes.to_numpy(), np.zeros(x.shape[1])
    for _ in range(7):
        p = expit(x @ estimates)
        inverse = np.linalg.inv(x.T * (p * (1 - p)) @ x)
        estimates += inverse @ x.T @ (y - p)
    return estimates, np.diag(inverse)


def drawn(table: pd.DataFrame, run: int, m: int = M) -> tuple[Draws, bool]:
    """The draws, and whether they came with a warning."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", QimputeWarning)
        return multiple_impute(table, m, run, n_jobs=1), bool(warned)


def outcomes(imputer: str, design: Design, runs: range) -> np.ndarray:
    """Per run and term: the estimate, whether it is covered, that without gaps, any warning."""
    complete, tables = zip(*(simulate(design, run) for run in runs), strict=True)
    if imputer == "mice":
        imputations, _ = mice_draws(list(tables), M, seed=runs.start)
        warned = [False] * len(tables)
    else:
        imputations, warned = zip(*map(drawn, tables, runs), strict=True)
    truth, rows = np.array(list(design.truth.values())), []
    for whole, draws, has_warned in zip(complete, imputations, warned, strict=True):
        estimates, variances = zip(*(analyse(table, design) for table in draws), strict=True)
        df = np.inf if design.analysis == "logistic" else design.n - len(truth) - 1
        pooled = pool(np.array(estimates)[:, 1:], np.array(variances)[:, 1:], df)
        covers = (pooled.lower <= truth) & (truth <= pooled.upper)
        rows.append(
            [pooled.estimate, covers, analyse(whole, design)[0][1:], [has_warned] * len(truth)]
        )
    return np.array(rows)


def summarise(imputer: str, design: Design, results: np.ndarray) -> pd.DataFrame:
    truth = np.array(list(design.truth.values()))
    estimate, coverage, without_gaps, warned = results.mean(axis=0)
    return pd.DataFrame(
        {
            "imputer": imputer,
            **design._asdict(),
            "runs": len(results),
            "term": list(design.truth),
            "coverage": coverage,
            "bias": estimate / truth - 1,
            "bias_error": results[:, 0].std(axis=0) / np.abs(truth) / np.sqrt(len(results)),
            "bias_without_gaps": without_gaps / truth - 1,
            "warned": warned,
        }
    ).round(4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("imputer", choices=("qimpute", "mice"))
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--analyses", nargs="+", default=["linear", "logistic", "interaction"])
    parser.add_argument("--mechanisms", nargs="+", default=["MCAR", "MAR"])
    parser.add_argument("--sizes", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    chosen = set(product(options.analyses, options.mechanisms, options.sizes))
    shares = [range(start, options.runs, options.processes) for start in range(options.processes)]
    with ProcessPoolExecutor(options.processes) as executor:
        for design in (design for design in DESIGNS if design in chosen):
            parts = executor.map(partial(outcomes, options.imputer, design), shares)
            summary = summarise(options.imputer, design, np.vstack(list(parts)))
            print(summary.to_string(index=False), flush=True)
            stored = [pd.read_csv(RESULTS)] if RESULTS.exists() else []
            key = ["imputer", *Design._fields, "term"]
            merged = pd.concat([*stored, summary]).drop_duplicates(key, keep="last")
            merged.to_csv(RESULTS, index=False)


if __name__ == "__main__":
    main()
