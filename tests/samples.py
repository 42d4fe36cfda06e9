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


def related_table(n_rows=400, seed=0):
    """One relation of every sort that is found."""
    rng = np.random.default_rng(seed)
    parts, kg, place = (
        rng.integers(0, 200, (n_rows, 3)),
        rng.normal(70, 9, n_rows).round(1),
        rng.integers(6, size=n_rows),
    )
    start = pd.Timestamp("2015") + pd.to_timedelta(rng.integers(0, 3000, n_rows), "D")
    region = np.digitize(kg + rng.normal(0, 5, n_rows), [66, 74])
    return pd.DataFrame(
        {
            **dict(zip("abc", parts.T, strict=True)),
            "total": parts.sum(axis=1),
            "kg": kg,
            "lb": 2.2046 * kg,
            **{
                name: (region == k).astype(int) for k, name in enumerate(["north", "south", "west"])
            },
            "code": np.array([1010, 1025, 1300, 1420, 1501, 1777])[place],
            "name": np.array(["Ely", "Rye", "Ayr", "Bude", "Wick", "Mold"])[place],
            "land": np.array(["en", "en", "sc", "en", "sc", "wa"])[place],
            "start": start,
            "end": start + pd.to_timedelta(rng.geometric(0.25, n_rows), "D"),
        }
    )


def survey_table(n_rows=500, seed=0):
    """A derived column, and two levels of follow-up questions."""
    rng = np.random.default_rng(seed)
    age, height = rng.integers(10, 70, n_rows), rng.normal(1.7, 0.1, n_rows).round(2)
    weight = (rng.normal(24, 3, n_rows) * height**2).round(1)
    smokes = rng.random(n_rows) < 0.35
    tried = np.where(smokes, rng.choice(["no", "yes"], n_rows), None)
    return pd.DataFrame(
        {
            "age": age,
            "height": height,
            "weight": weight,
            "bmi": weight / height**2,
            "pay": np.where(age >= 18, rng.normal(30 + age, 5).round(), np.nan),
            "smokes": np.where(smokes, "yes", "no"),
            "cigs": np.where(smokes, rng.poisson(18, n_rows), np.nan),
            "tried": tried,
            "tries": np.where(tried == "yes", 1 + rng.poisson(2, n_rows), np.nan),
        }
    )


SURVEY_OPTIONS = {
    "relations": ["bmi == weight / height ** 2"],
    "applies": {
        "pay": "age >= 18",
        "cigs": "smokes == 'yes'",
        "tried": "smokes != 'no'",
        "tries": "tried in ['yes']",
    },
}


def panel_table(n_groups=40, n_times=30, seed=0):
    """Patients with a level and a drift of their own, seen at irregular times."""
    rng, shape = np.random.default_rng(seed), (n_groups, n_times)
    drift = rng.normal(0, 0.3, shape).cumsum(axis=1) + rng.normal(0, 3, (n_groups, 1))
    dose = rng.normal(size=shape)
    return pd.DataFrame(
        {
            "patient": np.repeat([f"P{k:03}" for k in range(n_groups)], n_times),
            "day": rng.integers(1, 4, shape).cumsum(axis=1).ravel(),
            "sex": np.repeat(rng.choice(["f", "m"], n_groups), n_times),
            "dose": dose.ravel(),
            "level": (drift + dose).ravel(),
            "ward": np.array(["a", "b", "c"])[
                (rng.random(shape) < 0.06).cumsum(axis=1) % 3
            ].ravel(),
        }
    )
