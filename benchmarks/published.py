"""qimpute under the protocols of three published comparisons. Nothing may be tuned on these tables.

    python benchmarks/published.py cacti FOLDER
    python benchmarks/published.py forestdiffusion FOLDER
    python benchmarks/published.py energy FOLDER

The folder has each complete table as NAME.csv or NAME.csv.gz, with labels as whole numbers. For
forestdiffusion it also has kinds.json, which gives per table the kind of the last column ("y") and
the positions of the other labels ("bin_x", "cat_x"), and published_results.csv with the papers'
figures per "dataset" and "method". For energy, labels are text, and published_results.csv.gz has a
"score" per "set_id", "mechanism", "ratio" and "method". docs/benchmarks.md lists the tables.
"""

import argparse
import json
import warnings
import zlib
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from protocol import MECHANISMS, logistic_chances
from scipy.spatial.distance import cdist

from qimpute import QimputeWarning, QuantumImputer, multiple_impute

RESULTS = Path(__file__).parent / "results"
SEEDS = range(3)
FITTED_SHARE = 0.8
CACTI_GAPS, FORESTDIFFUSION_GAPS = 0.3, 0.2
N_DRAWS = 5
PUBLISHED_METHODS = {
    "MissForest": "MissForest",
    "miceforest": "miceforest",
    "forest_diffusion_repaint_nt51_ycond": "ForestDiffusion",
    "utrees_final": "UnmaskingTrees",
}


def tables_in(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    for path in sorted(folder.glob("*.csv*")):
        if (name := path.name.partition(".")[0]) != "published_results":
            yield (
                name,
                pd.read_csv(path).apply(
                    lambda it: it.astype(float) if it.dtype.kind in "iuf" else it
                ),
            )


def generator(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def cacti_mask(values: np.ndarray, mechanism: str, rng: np.random.Generator) -> np.ndarray:
    """As HyperImpute's `simulate_nan` with its defaults.

    Half the columns decide the gaps of the others, by random logistic models. Under MAR they stay
    whole. Under MNAR they then lose cells at random.
    """
    chances = np.full(values.shape, CACTI_GAPS)
    if mechanism != "MCAR":
        deciding, others = np.split(rng.permutation(values.shape[1]), [values.shape[1] // 2])
        for position in others:
            score = values[:, deciding] @ rng.normal(size=len(deciding))
            chances[:, position] = logistic_chances(score / score.std(), CACTI_GAPS)
        chances[:, deciding] *= mechanism == "MNAR"
    return rng.random(values.shape) < chances


def cacti_scores(truth: pd.DataFrame, filled: pd.DataFrame, mask: np.ndarray) -> dict[str, float]:
    """Means over the columns with hidden cells. Where either side is constant, R squared is 0."""
    scores = []
    for hidden, name in zip(mask.T, truth, strict=True):
        if hidden.any():
            actual, guess = truth[name].to_numpy()[hidden], filled[name].to_numpy()[hidden]
            varies = np.ptp(actual) and np.ptp(guess)
            r_squared = np.corrcoef(actual, guess)[0, 1] ** 2 if varies else 0.0
            scores.append((r_squared, np.sqrt(np.mean((actual - guess) ** 2))))
    return dict(zip(("r_squared", "rmse"), np.mean(scores, axis=0), strict=True))


def cacti(folder: Path) -> Iterator[dict[str, Any]]:
    for name, table in tables_in(folder):
        scaled = table.loc[:, ~table.isin([0, 1]).all()]
        table[scaled.columns] = (scaled - scaled.mean()) / scaled.std(ddof=0)
        for mechanism, seed in product(MECHANISMS, SEEDS):
            rng = generator(seed, name + mechanism)
            mask = cacti_mask(table.to_numpy(), mechanism, rng)
            parts = np.split(rng.permutation(len(table)), [int(FITTED_SHARE * len(table))])
            shown = table.mask(mask)
            imputer = QuantumImputer(kinds=dict.fromkeys(table, "float"), random_state=seed)
            imputer.fit(shown.iloc[parts[0]])
            for part, rows in zip(("fitted", "new"), parts, strict=True):
                filled = imputer.transform(shown.iloc[rows])
                scores = cacti_scores(table.iloc[rows], filled, mask[rows])
                yield {"table": name, "mechanism": mechanism, "seed": seed, "rows": part} | scores


def absolute_errors(
    truth: pd.DataFrame, tables: list[pd.DataFrame], labels: list[str], n_hidden: int
) -> dict[str, float]:
    """Per hidden cell: on average over the tables, and in each row's best table."""
    errors = np.abs(np.array(tables, dtype=float) - truth.to_numpy())
    ranges = np.maximum(np.ptp(truth.to_numpy(), axis=0), 1e-12)
    per_row = np.where(truth.columns.isin(labels), errors > 0, errors / ranges).sum(axis=2)
    totals = {"AvgMAE": per_row.mean(axis=0).sum(), "MinMAE": per_row.min(axis=0).sum()}
    return {name: total / n_hidden for name, total in totals.items()}


def forestdiffusion(folder: Path) -> Iterator[dict[str, Any]]:
    described = json.loads((folder / "kinds.json").read_text())
    for name, whole in tables_in(folder):
        own = described[name]
        positions = [*own["bin_x"], *own["cat_x"], *([-1] if own["y"] in ("bin", "cat") else [])]
        labels = list(whole.columns[positions])
        for seed in SEEDS:
            rng = generator(seed, name)
            truth = whole.iloc[rng.permutation(len(whole))[: int(FITTED_SHARE * len(whole))]]
            mask = rng.random(truth.shape) < FORESTDIFFUSION_GAPS
            mask[:, -1] = False
            shown, options = truth.mask(mask), {"kinds": dict.fromkeys(labels, "label")}
            results = {
                "qimpute fills": [
                    QuantumImputer(random_state=seed, **options).fit_transform(shown)
                ],
                "qimpute draws": list(multiple_impute(shown, N_DRAWS, seed, **options)),
            }
            for method, tables in results.items():
                errors = absolute_errors(truth, tables, labels, mask.sum())
                yield {"table": name, "method": method, "seed": seed} | errors
    for row in pd.read_csv(folder / "published_results.csv").itertuples():
        if method := PUBLISHED_METHODS.get(row.method):
            yield {
                "table": row.dataset,
                "method": method,
                "AvgMAE": row.AvgMAE,
                "MinMAE": row.MinMAE,
            }


def energy_mask(
    table: pd.DataFrame, mechanism: str, rate: float, rng: np.random.Generator
) -> np.ndarray:
    """Under MAR, the sum of a row's other columns decides. A row keeps at least one cell."""
    chances = np.full(table.shape, rate)
    if mechanism == "mar":
        numbers = table.apply(lambda it: it if it.dtype == float else it.str[1:].astype(float))
        scores = ((numbers - numbers.mean()) / numbers.std()).to_numpy()
        for position, others in enumerate(scores.sum(axis=1) - scores.T):
            chances[:, position] = logistic_chances(others / others.std(), rate)
    mask = rng.random(table.shape) < chances
    emptied = np.flatnonzero(mask.all(axis=1))
    mask[emptied, rng.integers(table.shape[1], size=len(emptied))] = False
    return mask


def energy_distance(truth: pd.DataFrame, imputed: pd.DataFrame) -> float:
    """Between the two tables' rows as distributions, times half their number."""
    x, y = np.split(pd.get_dummies(pd.concat([truth, imputed])).to_numpy(float), 2)
    x, y = ((it - x.mean(axis=0)) / x.std(axis=0, ddof=1) for it in (x, y))
    return len(x) / 2 * (2 * cdist(x, y).mean() - cdist(x, x).mean() - cdist(y, y).mean())


def energy(folder: Path) -> Iterator[dict[str, Any]]:
    """Each method's mean score and rank in each case. A method that failed comes last."""
    published = pd.read_csv(folder / "published_results.csv.gz")
    tables = dict(tables_in(folder))
    is_mixed = {
        name: not table.select_dtypes(exclude=float).empty for name, table in tables.items()
    }
    for (name, mechanism, rate), case in published.groupby(["set_id", "mechanism", "ratio"]):
        truth, own = tables[name], []
        for seed in SEEDS:
            mask = energy_mask(truth, mechanism, rate, generator(seed, f"{name}{mechanism}{rate}"))
            own.append(energy_distance(truth, multiple_impute(truth.mask(mask), 1, seed)[0]))
        methods = published.method[published.set_id.map(is_mixed) == is_mixed[name]].unique()
        scores = case.groupby("method").score.mean().reindex(methods)
        scores["qimpute"] = np.mean(own)
        described = {"table": name, "mixed": is_mixed[name], "mechanism": mechanism, "rate": rate}
        for method, rank in scores.rank(na_option="bottom").items():
            yield described | {"method": method, "score": scores[method], "rank": rank}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    comparisons = {it.__name__: it for it in (cacti, forestdiffusion, energy)}
    parser.add_argument("comparison", choices=comparisons)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore", QimputeWarning)
    rows = []
    for row in comparisons[options.comparison](options.folder):
        print(*row.values(), flush=True)
        rows.append(row)
    pd.DataFrame(rows).round(4).to_csv(RESULTS / f"{options.comparison}.csv", index=False)


if __name__ == "__main__":
    main()
