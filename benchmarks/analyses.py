"""Coverage, bias and time of draws that know the analysis, for qimpute and R's smcfcs.

    python benchmarks/analyses.py coverage --runs 1000
    python benchmarks/analyses.py speed --runs 3

The predictors and their gaps are those of intervals.py. `coverage` replaces each design's rows in
results/analyses.csv as it finishes. `speed` times both imputers, one after the other, on the same
tables and one core, for results/analyses_speed.csv. Debian: r-cran-smcfcs.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from intervals import M, correlated_predictors, with_gaps
from scipy.special import expit

from qimpute import Draws, multiple_impute

RESULTS = Path(__file__).parent / "results"
MAIN = "normal + skewed + yes_no + level"
TRUTH = {
    "normal": 0.6,
    "skewed": 0.5,
    "yes_no[T.yes]": 0.9,
    "level[T.b]": 0.9,
    "level[T.c]": -0.9,
}


class Analysis(NamedTuple):
    formula: str
    family: str
    truth: dict[str, float]


ANALYSES = {
    "interaction": Analysis(
        f"y ~ {MAIN} + normal:yes_no", "gaussian", TRUTH | {"normal:yes_no[T.yes]": 0.6}
    ),
    "quadratic": Analysis(
        f"y ~ {MAIN} + I(normal ** 2)", "gaussian", TRUTH | {"I(normal ** 2)": 0.4}
    ),
    "logistic": Analysis(
        f"y ~ {MAIN} + normal:yes_no", "binomial", TRUTH | {"normal:yes_no[T.yes]": 0.6}
    ),
    "cox": Analysis(f"Surv(t, y) ~ {MAIN}", "cox", TRUTH),
}


class Design(NamedTuple):
    analysis: str
    mechanism: str
    n: int


DESIGNS = [Design(*it) for it in product(ANALYSES, ("MCAR", "MAR"), (500, 2000))]


def simulate(design: Design, run: int) -> pd.DataFrame:
    rng = np.random.default_rng([run, zlib.crc32(repr(design).encode())])
    table, (_, family, truth) = correlated_predictors(design.n, rng), ANALYSES[design.analysis]
    normal, yes, level = table.normal, table.yes_no == "yes", table.level
    terms = dict(zip(TRUTH, [normal, table.skewed, yes, level == "b", level == "c"], strict=True))
    terms |= {"normal:yes_no[T.yes]": normal * yes, "I(normal ** 2)": normal**2}
    score = sum(value * terms[term].to_numpy(float) for term, value in truth.items()) - 1.1
    if family == "gaussian":
        table["y"] = score + rng.normal(size=design.n)
    elif family == "binomial":
        table["y"] = (rng.random(design.n) < expit(score)).astype(int)
    else:
        # About a third of the rows are censored.
        event, censoring = rng.exponential(np.exp(-score)), rng.exponential(2, design.n)
        table["y"], table["t"] = (event < censoring).astype(int), np.minimum(event, censoring)
    return with_gaps(table, table["y"].to_numpy(float), design.mechanism, rng)


def drawn(design: Design, table: pd.DataFrame, run: int) -> Draws:
    formula, family, _ = ANALYSES[design.analysis]
    return multiple_impute(table, M, run, n_jobs=1, analysis=formula, family=family)


def outcomes(design: Design, runs: range) -> np.ndarray:
    """Per run and term: the estimate, whether its interval covers, and whether qimpute warned."""
    truth, rows = pd.Series(ANALYSES[design.analysis].truth), []
    for run in runs:
        with warnings.catch_warnings(record=True, action="always") as warned:
            pooled = drawn(design, simulate(design, run), run).pool().to_pandas().loc[truth.index]
        covers = (pooled.lower <= truth) & (truth <= pooled.upper)
        rows.append([pooled.estimate, covers, [bool(warned)] * len(truth)])
    return np.array(rows, dtype=float)


def coverage(designs: list[Design], n_runs: int, n_processes: int) -> None:
    shares = [range(start, n_runs, n_processes) for start in range(n_processes)]
    with ProcessPoolExecutor(n_processes) as executor:
        for design in designs:
            results = np.vstack(list(executor.map(partial(outcomes, design), shares)))
            truth = pd.Series(ANALYSES[design.analysis].truth)
            estimate, covers, warned = results.mean(axis=0)
            error = results[:, 0].std(axis=0) / truth.abs() / n_runs**0.5
            columns = {"runs": n_runs, "term": truth.index, "coverage": covers}
            columns |= {"bias": estimate / truth - 1, "bias_error": error, "warned": warned}
            store("analyses.csv", pd.DataFrame(design._asdict() | columns))


def smcfcs_seconds(design: Design, tables: list[pd.DataFrame]) -> float:
    formula, family, _ = ANALYSES[design.analysis]
    model = {"gaussian": "lm", "binomial": "logistic", "cox": "coxph"}[family]
    with tempfile.TemporaryDirectory() as folder:
        stacked = pd.concat(table.assign(set=index) for index, table in enumerate(tables))
        stacked.to_csv(source := Path(folder, "in.csv"), index=False)
        script = Path(__file__).with_name("r_smcfcs.R")
        command = ["Rscript", script, source, str(M), model, formula]
        return float(subprocess.check_output(command, text=True).split()[-1])


def speed(designs: list[Design], n_runs: int) -> None:
    for design in designs:
        tables = [simulate(design, run) for run in range(n_runs)]
        drawn(design, tables[0], 0)  # Keeps imports out of the time.
        start = time.perf_counter()
        for run, table in enumerate(tables):
            list(drawn(design, table, run))
        seconds = {"qimpute": time.perf_counter() - start, "smcfcs": smcfcs_seconds(design, tables)}
        row = design._asdict() | {name: total / n_runs for name, total in seconds.items()}
        store("analyses_speed.csv", pd.DataFrame([row]))


def store(name: str, rows: pd.DataFrame) -> None:
    print(rows.round(4).to_string(index=False), flush=True)
    stored = [pd.read_csv(RESULTS / name)] if (RESULTS / name).exists() else []
    key = [column for column in (*Design._fields, "term") if column in rows]
    merged = pd.concat([*stored, rows.round(4)]).drop_duplicates(key, keep="last")
    merged.to_csv(RESULTS / name, index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measure", choices=("coverage", "speed"))
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--analyses", nargs="+", choices=ANALYSES, default=list(ANALYSES))
    parser.add_argument("--mechanisms", nargs="+", default=["MCAR", "MAR"])
    parser.add_argument("--sizes", type=int, nargs="+", default=[500, 2000])
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    chosen = set(product(options.analyses, options.mechanisms, options.sizes))
    designs = [design for design in DESIGNS if design in chosen]
    if options.measure == "speed":
        speed(designs, options.runs)
    else:
        coverage(designs, options.runs, options.processes)


if __name__ == "__main__":
    main()
