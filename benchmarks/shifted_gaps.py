"""Fills where the gaps lie beyond the observed rows, for qimpute and a penalised regression.

    python benchmarks/shifted_gaps.py                  replaces results/shifted_gaps.csv
    python benchmarks/shifted_gaps.py --tables AER/CPS1985 MASS/Boston --imputers qimpute

One column at a time loses its cells in the top or bottom 40% of the number that tells most about
it. A run on some of the tables or imputers stores nothing.
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import protocol
import report
from protocol import is_label
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from qimpute import QuantumImputer

RESULTS = report.RESULTS / "shifted_gaps.csv"
# Those left out have fewer than two numbers.
TABLES = tuple(it for it in protocol.TABLES if it not in ("DAAG/headInjury", "mlmRev/guImmun"))
HIDDEN_SHARE = 0.4
# These keep a run within minutes. The last is for the logistic regression's sake.
MAX_ROWS, MAX_TARGETS, MAX_LEVELS = 1000, 12, 10
# A number's bounds lie so many observed ranges beyond each end.
MARGIN = 3
RIDGE_PENALTIES, LOGISTIC_PENALTIES, FOLDS = np.logspace(-6, 5, 45), np.logspace(4, -3, 15), 5


def wide_bounds(column: pd.Series) -> tuple[float, float]:
    margin = MARGIN * (column.max() - column.min() or 1.0)
    return column.min() - margin, column.max() + margin


def qimpute(table: pd.DataFrame, target: str) -> pd.Series:
    bounds = None if is_label(table[target]) else {target: wide_bounds(table[target])}
    return QuantumImputer(columns=[target], bounds=bounds, n_jobs=1).fit_transform(table)[target]


def regression(table: pd.DataFrame, target: str) -> pd.Series:
    """Ridge or logistic regression on standardised numbers and one-hot labels."""
    column, others = table[target].copy(), table.drop(columns=target)
    gaps, numbers = column.isna().to_numpy(), others.select_dtypes("number")
    # Over all rows, as a number that hardly varies in the observed ones would be blown up.
    others[numbers.columns] = (numbers - numbers.mean()) / numbers.std().replace(0, 1)
    x = pd.get_dummies(others).to_numpy(float)
    if is_label(column):
        codes = logistic_codes(x[~gaps], column.cat.codes.to_numpy()[~gaps], x[gaps])
        column[gaps] = column.cat.categories[codes]
    else:
        ridge = RidgeCV(RIDGE_PENALTIES).fit(x[~gaps], column[~gaps])
        column[gaps] = ridge.predict(x[gaps]).clip(*wide_bounds(column))
    return column


def logistic_codes(x: np.ndarray, codes: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The likeliest codes for the new rows, under the penalty of least cross-validated log loss.

    The folds are spelled out, as one of them may hold all the rows of a rare label.
    """
    if not np.ptp(codes):
        return np.full(len(new), codes[0])
    losses = np.zeros(len(LOGISTIC_PENALTIES))
    for train, test in KFold(FOLDS, shuffle=True, random_state=0).split(x):
        if not np.ptp(codes[train]):
            continue
        model = LogisticRegression(max_iter=1000, warm_start=True)
        test = test[np.isin(codes[test], codes[train])]
        for at, penalty in enumerate(LOGISTIC_PENALTIES):
            model.set_params(C=1 / penalty).fit(x[train], codes[train])
            chances = model.predict_proba(x[test])[codes[test, None] == model.classes_]
            losses[at] -= np.log(chances.clip(1e-15)).sum()
    best = LogisticRegression(C=1 / LOGISTIC_PENALTIES[losses.argmin()], max_iter=1000)
    return best.fit(x, codes).predict(new)


ADAPTERS: dict[str, Callable[[pd.DataFrame, str], pd.Series]] = {
    "qimpute": qimpute,
    "regression": regression,
    "mean/mode": lambda table, target: protocol.mean_mode(table[[target]])[target],
}


def targets_of(table: pd.DataFrame) -> list[str]:
    """Some of the numbers and some of the labels, evenly spread."""
    numbers = [key for key, col in table.items() if not is_label(col)]
    labels = [key for key, col in table.items() if is_label(col) and col.nunique() <= MAX_LEVELS]
    counts = [(names, min(len(names), MAX_TARGETS)) for names in (numbers, labels)]
    return [names[at * len(names) // count] for names, count in counts for at in range(count)]


def most_telling_number(table: pd.DataFrame, target: str) -> str:
    """By squared correlation or, for a label, the share of the number's variance between levels."""
    column, numbers = table[target], table.drop(columns=target).select_dtypes("number")
    if is_label(column):
        shares = numbers.groupby(column, observed=True).transform("mean").var() / numbers.var()
    else:
        shares = numbers.corrwith(column) ** 2
    # Rounded, so that the first of two numbers that tell the same wins on every machine.
    return shares.round(9).idxmax()


def shifted_mask(table: pd.DataFrame, target: str, driver: str, end: str) -> np.ndarray:
    """Rows with equal values of the driver are ordered at random."""
    ranks = table[driver].sample(frac=1, random_state=0).rank(method="first").sort_index()
    from_end = ranks if end == "bottom" else len(table) + 1 - ranks
    return np.outer(from_end <= HIDDEN_SHARE * len(table), table.columns == target)


def measure(imputers: list[str], name: str) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    truth, rows = protocol.load_table(name, MAX_ROWS), []
    with threadpool_limits(1):
        for target, end, imputer in product(targets_of(truth), ("top", "bottom"), imputers):
            driver = most_telling_number(truth, target)
            mask = shifted_mask(truth, target, driver, end)
            filled = ADAPTERS[imputer](protocol.hide(truth, mask), target)
            error = protocol.summed_error(truth, truth.assign(**{target: filled}), mask)
            kind = "label" if is_label(truth[target]) else "number"
            rows.append((name, target, kind, driver, end, imputer, round(error, 4)))
    print(name, flush=True)
    fields = ["table", "column", "kind", "driver", "end", "imputer", "error"]
    return pd.DataFrame(rows, columns=fields)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", nargs="+", choices=TABLES, metavar="TABLE")
    parser.add_argument("--imputers", nargs="+", choices=ADAPTERS)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    task = partial(measure, options.imputers or list(ADAPTERS))
    with ProcessPoolExecutor(options.processes) as executor:
        results = pd.concat(executor.map(task, options.tables or TABLES))
    if not (options.tables or options.imputers):
        results.to_csv(RESULTS, index=False)
    print(report.shifted_gaps_table(results))


if __name__ == "__main__":
    main()
