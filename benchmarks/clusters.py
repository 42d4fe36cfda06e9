"""Are pooled two-level analyses valid? Coverage, bias and the groups' variance, beside R's jomo.

y = 0.5 x + 0.5 z + a group effect of variance 0.5 + noise of variance 1, where x varies within and
between groups and z only between them. Each of the three loses a quarter of its values, under MAR
according to a complete auxiliary column. Replaces the chosen rows in results/clusters.csv.
`jomo` times qimpute and jomo on the same tables, for results/clusters_speed.csv.
"""

import argparse
import subprocess
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
from protocol import logistic_chances
from scipy.optimize import minimize_scalar

from qimpute import multiple_impute, pool

RESULTS = Path(__file__).parent / "results" / "clusters.csv"
M, RATE, SLOPE_VARIANCE = 5, 0.25, 0.16
TRUTH = {"intercept": 1.0, "x": 0.5, "z": 0.5}


class Setting(NamedTuple):
    analysis: str
    mechanism: str
    size: int
    groups: int


SETTINGS = [
    *(
        Setting("intercept", how, *shape)
        for shape in ((4, 200), (30, 60))
        for how in ("MCAR", "MAR")
    ),
    Setting("slope", "MCAR", 30, 60),
]


def simulate(setting: Setting, run: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The complete table, and the same with gaps."""
    rng = np.random.default_rng([run, SETTINGS.index(setting)])
    group = np.repeat(np.arange(setting.groups), setting.size)
    z, level, effect, slope, aid = rng.normal(size=(5, setting.groups))
    x = 0.3 * z[group] + 0.5 * level[group] + rng.normal(size=len(group))
    slopes = 0.5 + SLOPE_VARIANCE**0.5 * slope[group] * (setting.analysis == "slope")
    y = 1 + slopes * x + 0.5 * z[group] + 0.5**0.5 * effect[group] + rng.normal(size=len(group))
    aux = 0.4 * (x + y - 1) + 0.3 * aid[group] + rng.normal(size=len(group))
    full = pd.DataFrame({"group": group, "y": y, "x": x, "z": z[group], "aux": aux})
    means = aux.reshape(-1, setting.size).mean(axis=1)
    gaps = pd.DataFrame(False, full.index, full.columns)
    for name, score in ("y", aux), ("x", -aux), ("z", means):
        chances = logistic_chances(score / score.std() * (setting.mechanism == "MAR"), RATE)
        hidden = rng.random(len(score)) < chances
        gaps[name] = hidden[group] if name == "z" else hidden
    return full, full.mask(gaps)


def random_intercept(table: pd.DataFrame, size: int) -> tuple[np.ndarray, np.ndarray, float]:
    """REML for equal groups: the estimates, their variances, and the variance between groups."""
    data = np.column_stack([np.ones(len(table)), table.x, table.z, table.y]).reshape(-1, size, 4)
    means = data.mean(axis=1)
    centred = (data - means[:, None]).reshape(-1, 4)
    within, between, freedom = centred.T @ centred, size * means.T @ means, len(table) - 3

    def solved(weight: float) -> tuple[np.ndarray, np.ndarray, float]:
        gram = within + weight * between
        estimates = np.linalg.solve(gram[:3, :3], gram[:3, 3])
        return gram[:3, :3], estimates, (gram[3, 3] - estimates @ gram[:3, 3]) / freedom

    def deviance(weight: float) -> float:
        gram, _, noise = solved(weight)
        return freedom * np.log(noise) - len(means) * np.log(weight) + np.linalg.slogdet(gram)[1]

    weight = minimize_scalar(deviance, bounds=(1e-4, 1), method="bounded").x
    gram, estimates, noise = solved(weight)
    return estimates, noise * np.linalg.inv(gram).diagonal(), noise * (1 / weight - 1) / size


def random_slope(table: pd.DataFrame, size: int) -> tuple[np.ndarray, np.ndarray, float]:
    """A line per group, then their regression on z. The last is the variance of the slopes."""
    x, y = (table[name].to_numpy().reshape(-1, size) for name in "xy")
    dx, dy = x - x.mean(axis=1, keepdims=True), y - y.mean(axis=1, keepdims=True)
    squares = (dx * dx).sum(axis=1)
    slopes = (dx * dy).sum(axis=1) / squares
    noise = ((dy - slopes[:, None] * dx) ** 2).sum() / (len(table) - 2 * len(x))
    terms = np.column_stack([np.ones(len(x)), table.z.to_numpy()[::size]])
    (intercept, on_z), (left,), *_ = np.linalg.lstsq(
        terms, y.mean(axis=1) - slopes * x.mean(axis=1)
    )
    errors = left / (len(x) - 2) * np.linalg.inv(terms.T @ terms).diagonal()
    variances = np.array([errors[0], slopes.var(ddof=1) / len(x), errors[1]])
    return (
        np.array([intercept, slopes.mean(), on_z]),
        variances,
        slopes.var(ddof=1) - np.mean(noise / squares),
    )


def jomo_draws(table: pd.DataFrame, setting: Setting) -> tuple[list[pd.DataFrame], float]:
    """With its default burn-in; for slopes, with a covariance matrix per group."""
    script = f"""
    d <- read.csv("in.csv"); set.seed(1); library(jomo)
    took <- system.time(out <- jomo(Y = d[c("y", "x", "aux")], Y2 = d["z"], clus = d["group"],
        nimp = {M}, output = 0, meth = "{"random" if setting.analysis == "slope" else "common"}"))
    write.csv(out, "out.csv"); writeLines(as.character(took[["elapsed"]]), "seconds")
    """
    with TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "in.csv"), index=False)
        subprocess.run(
            ["Rscript", "-"], input=script, text=True, cwd=folder, check=True, capture_output=True
        )
        long, seconds = pd.read_csv(Path(folder, "out.csv")), Path(folder, "seconds").read_text()
    return [part.sort_values("id") for k, part in long.groupby("Imputation") if k], float(seconds)


def own_draws(table: pd.DataFrame, group: str | None, run: int) -> tuple[list[pd.DataFrame], float]:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        draws = list(multiple_impute(table, M, run, group=group, n_jobs=1))
    return draws, time.perf_counter() - start


def time_beside_jomo() -> None:
    """One table of each design with gaps completely at random, on one core."""
    rows = []
    for setting in (it for it in SETTINGS if it.mechanism == "MCAR"):
        table = simulate(setting, 0)[1]
        own = min(own_draws(table, "group", 0)[1] for _ in range(2))  # The first also imports.
        rows.append(setting._asdict() | {"qimpute": own, "jomo": jomo_draws(table, setting)[1]})
        print(*rows[-1].values(), flush=True)
    pd.DataFrame(rows).round(2).to_csv(RESULTS.with_name("clusters_speed.csv"), index=False)


def one_run(imputer: str, setting: Setting, run: int) -> dict[str, float]:
    full, table = simulate(setting, run)
    draws, _ = own_draws(table, "group" if imputer == "qimpute" else None, run)
    analyse = random_intercept if setting.analysis == "intercept" else random_slope
    estimates, variances, spreads = zip(*(analyse(it, setting.size) for it in draws), strict=True)
    found = {"spread": np.mean(spreads), "full": analyse(full, setting.size)[2]}
    for k, (term, truth) in enumerate(TRUTH.items()):
        is_within = term == "x" and setting.analysis == "intercept"
        df = (len(table) - setting.groups if is_within else setting.groups) - 2
        pooled = pool(np.array(estimates)[:, k], np.array(variances)[:, k], df)
        found |= {
            f"bias {term}": pooled.estimate / truth - 1,
            f"covers {term}": pooled.lower < truth < pooled.upper,
        }
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("imputer", choices=("qimpute", "without group", "jomo"))
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--settings", type=int, nargs="+", default=range(len(SETTINGS)))
    options = parser.parse_args()
    if options.imputer == "jomo":
        time_beside_jomo()
        return
    for setting in (SETTINGS[k] for k in options.settings):
        with ProcessPoolExecutor(2) as workers:
            runs = pd.DataFrame(
                workers.map(partial(one_run, options.imputer, setting), range(options.runs))
            )
        means = runs.astype(float).mean()
        row = {
            "imputer": options.imputer,
            **setting._asdict(),
            "runs": len(runs),
            **means[2:].round(4),
        }
        row["variance_ratio"] = round(means.spread / means.full, 4)
        print(*row.values(), flush=True)
        stored = [pd.read_csv(RESULTS)] if RESULTS.exists() else []
        merged = pd.concat([*stored, pd.DataFrame([row])])
        merged.drop_duplicates(["imputer", *Setting._fields], keep="last").to_csv(
            RESULTS, index=False
        )


if __name__ == "__main__":
    main()
