"""Tables for the tests of pooling and of the analysis model."""

import numpy as np
import pandas as pd


def completed_tables(m=5, n=60):
    """Imputations that differ in a quarter of z. R's values in the tests are for the defaults."""
    rng = np.random.default_rng(1)
    x, z, noise = rng.normal(size=(3, n))
    whole = pd.DataFrame({"x": x, "z": z, "g": np.resize(list("abc"), n), "y": x + 0.4 * z + noise})
    whole["b"] = (whole.y + rng.logistic(size=n) > 0).astype(int)
    whole["t"] = np.ceil(5 * rng.exponential(np.exp(-x / 2)))
    gaps = np.arange(n) < n // 4
    return [whole.assign(z=np.where(gaps, rng.normal(size=n), z)) for _ in range(m)]


def study(n=200, seed=0):
    """One table with an outcome of every family."""
    table, rng = completed_tables(1, n)[0], np.random.default_rng(seed)
    return table.assign(
        h=rng.choice(["no", "yes"], n),
        k=rng.integers(1, 4, n),
        site=np.arange(n) % 8,
        size=rng.lognormal(size=n),
        count=rng.poisson(np.exp(0.5 + table.x / 2 + rng.normal(size=n) / 2)),
        w=1.0 + np.arange(n) % 4,
    )
