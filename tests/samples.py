"""Seeded tables whose structure is known."""

import numpy as np
import pandas as pd


def mixed_table(n_rows=300, seed=0):
    """One column of every kind, all related."""
    rng = np.random.default_rng(seed)
    base = rng.normal(size=n_rows)

    def noisy(scale=0.5):
        return base + scale * rng.normal(size=n_rows)

    colours = np.array(["red", "green", "blue", "grey"])[np.digitize(noisy(), [-0.8, 0, 0.8])]
    sizes = np.digitize(noisy(), [-0.5, 0.5])
    return pd.DataFrame(
        {
            "float": noisy(),
            "step": np.where(base > 0.3, 5.0, 0.0) + 0.1 * rng.normal(size=n_rows),
            "integer": pd.array(np.rint(10 * noisy()), dtype="Int64"),
            "binary": pd.array(noisy() > 0, dtype="boolean"),
            "label": pd.Categorical(colours),
            "ordered": pd.Categorical.from_codes(sizes, ["small", "medium", "large"], ordered=True),
            "date": pd.Timestamp("2020-06-01") + pd.to_timedelta(np.rint(40 * noisy()), "D"),
        }
    )


def with_gaps(table, rate=0.2, seed=0, columns=None):
    hidden = np.random.default_rng([seed, 1]).random(table.shape) < rate
    if columns is not None:
        hidden &= table.columns.isin(columns)
    return table.mask(hidden)
