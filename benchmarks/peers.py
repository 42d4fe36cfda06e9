"""One adapter per imputer: a table with gaps and a thread count in, a filled table out."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from protocol import is_label, mean_mode
from r_mice import mice_draws

Adapter = Callable[[pd.DataFrame, int], pd.DataFrame]


def qimpute(table: pd.DataFrame, threads: int) -> pd.DataFrame:
    from qimpute import QuantumImputer

    return QuantumImputer(n_jobs=threads).fit_transform(table)


def _on_one_hot(table: pd.DataFrame, imputer: Any) -> pd.DataFrame:
    """Run a numbers-only imputer on standardised numbers and one-hot labels."""
    blocks = []
    for _, column in table.items():
        if is_label(column):
            block = np.eye(len(column.cat.categories))[column.cat.codes]
            block[column.isna()] = np.nan
        else:
            block = ((column - column.mean()) / (column.std() or 1.0)).to_numpy()[:, None]
        blocks.append(block)
    ends = np.cumsum([block.shape[1] for block in blocks])
    filled = np.split(imputer.fit_transform(np.hstack(blocks)), ends[:-1], axis=1)
    return pd.DataFrame(
        {
            name: column.cat.categories[block.argmax(axis=1)]
            if is_label(column)
            else block[:, 0] * (column.std() or 1.0) + column.mean()
            for block, (name, column) in zip(filled, table.items(), strict=True)
        }
    )


def iterative_imputer(table: pd.DataFrame, threads: int) -> pd.DataFrame:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    return _on_one_hot(table, IterativeImputer(random_state=0))


def knn_imputer(table: pd.DataFrame, threads: int) -> pd.DataFrame:
    from sklearn.impute import KNNImputer

    return _on_one_hot(table, KNNImputer())


def _as_codes(table: pd.DataFrame) -> pd.DataFrame:
    return table.apply(lambda col: col.cat.codes.where(col.notna()) if is_label(col) else col)


def _from_codes(codes: np.ndarray, like: pd.DataFrame) -> pd.DataFrame:
    def decode(values: np.ndarray, column: pd.Series) -> Any:
        levels = column.cat.categories
        return levels[np.rint(values).astype(int).clip(0, len(levels) - 1)]

    return pd.DataFrame(
        {
            name: decode(values, column) if is_label(column) else values
            for values, (name, column) in zip(codes.T, like.items(), strict=True)
        }
    )


def missforest(table: pd.DataFrame, threads: int) -> pd.DataFrame:
    """Stekhoven and Buehlmann's method: 100 trees, sqrt(p) features per split, 3 sweeps."""
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    gaps = table.isna().to_numpy()
    codes = _as_codes(mean_mode(table)).to_numpy(float, copy=True)
    order = [j for j in np.argsort(gaps.sum(axis=0), kind="stable") if gaps[:, j].any()]
    for sweep in range(3):
        for j in order:
            kind = RandomForestClassifier if is_label(table.iloc[:, j]) else RandomForestRegressor
            forest = kind(100, max_features="sqrt", n_jobs=threads, random_state=sweep)
            others, gap = np.delete(codes, j, axis=1), gaps[:, j]
            codes[gap, j] = forest.fit(others[~gap], codes[~gap, j]).predict(others[gap])
    return _from_codes(codes, table)


def _with_constants_filled(table: pd.DataFrame) -> pd.DataFrame:
    """For peers that fail on a column whose observed cells are all the same."""
    return table.fillna({name: col.mode()[0] for name, col in table.items() if col.nunique() == 1})


def miceforest(table: pd.DataFrame, threads: int) -> pd.DataFrame:
    """Three iterations, without mean matching, which is its most accurate point fill."""
    from miceforest import ImputationKernel

    table = _with_constants_filled(table)
    kernel = ImputationKernel(table, num_datasets=1, mean_match_candidates=0, random_state=0)
    kernel.mice(3, num_threads=threads)
    return kernel.complete_data()


def datafiller(table: pd.DataFrame, threads: int) -> pd.DataFrame:
    from datafiller import MultivariateImputer

    return MultivariateImputer(rng=0)(table)


def hyperimpute(table: pd.DataFrame, threads: int) -> pd.DataFrame:
    """Version 0.1.17 needs scikit-learn below 1.7."""
    from hyperimpute.plugins.imputers import Imputers

    filled = Imputers().get("hyperimpute").fit_transform(_as_codes(table).astype(float))
    return _from_codes(filled.to_numpy(float), table)


def r_mice(table: pd.DataFrame, threads: int) -> pd.DataFrame:
    """The mean or mode of its default five imputations."""
    [draws], _ = mice_draws([_with_constants_filled(table)], m=5)
    columns = {name: pd.concat([draw[name] for draw in draws], axis=1) for name in table}
    return pd.DataFrame(
        {
            name: cells.mode(axis=1).iloc[:, 0] if is_label(table[name]) else cells.mean(axis=1)
            for name, cells in columns.items()
        }
    )


ADAPTERS: dict[str, Adapter] = {
    "qimpute": qimpute,
    "mean/mode": lambda table, threads: mean_mode(table),
    "IterativeImputer": iterative_imputer,
    "KNNImputer": knn_imputer,
    "missForest": missforest,
    "miceforest": miceforest,
    "datafiller": datafiller,
    "mice": r_mice,
    "HyperImpute": hyperimpute,
}
SLOW = ("mice", "HyperImpute")


def is_affordable(imputer: str, table: pd.DataFrame) -> bool:
    """Whether a slow peer fills the table within a few minutes."""
    if imputer == "mice":
        return all(column.nunique() <= 20 for _, column in table.items() if is_label(column))
    return table.size <= 8000
