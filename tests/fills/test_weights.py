"""Fits with survey weights."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn import config_context
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from qimpute import QimputeError, QuantumImputer


def two_strata(n_rows=2000):
    """Nine tenths of the weight is on rows whose y follows x; nothing tells those rows apart."""
    rng = np.random.default_rng(0)
    x, is_heavy = rng.uniform(-2, 2, n_rows), rng.random(n_rows) < 0.5
    sign = np.where(is_heavy, 1, -1)
    table = pd.DataFrame(
        {
            "x": x,
            "line": sign * x + rng.normal(0, 0.1, n_rows),
            "step": sign * (np.abs(x) > 1) + rng.normal(0, 0.1, n_rows),
            "answer": np.where(is_heavy == (x > 0), "yes", "no"),
        }
    )
    return table, np.where(is_heavy, 9.0, 1.0)


def penguin_weights(penguins):
    return np.random.default_rng(0).lognormal(size=len(penguins))


@pytest.mark.parametrize("budget", [{}, {"max_qubits": 8}, {"max_gates": 12}])
def test_fills_are_those_of_the_population(budget):
    table, weights = two_strata()
    imputer = QuantumImputer(predictors=["x"], **budget).fit(table, sample_weight=weights)
    new = pd.DataFrame(
        {"x": [-1.5, -0.5, 0.5, 1.5], "line": np.nan, "step": np.nan, "answer": None}
    )
    filled = imputer.transform(new)
    assert filled["line"].tolist() == pytest.approx(0.8 * new["x"], abs=0.25)
    assert filled["step"].tolist() == pytest.approx([0.8, 0, 0, 0.8], abs=0.25)
    chances = imputer.predict_proba(new, "answer")["yes"]
    assert chances.tolist() == pytest.approx([0.1, 0.1, 0.9, 0.9], abs=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ansatz": "linear"},
        {"scales": {"y": "log"}},
        {"group": "id"},
        {"group": "id", "time": "t"},
    ],
)
def test_every_kind_of_fit_has_the_weighted_mean(options):
    rng = np.random.default_rng(1)
    is_heavy = rng.random(1500) < 0.5
    table = pd.DataFrame({"id": np.arange(1500) // 10, "t": np.arange(1500) % 10})
    table["y"] = np.where(
        rng.random(1500) < 0.1, np.nan, 20 + 10 * is_heavy + rng.normal(size=1500)
    )
    filled = QuantumImputer(**options).fit_transform(table, sample_weight=1 + 8 * is_heavy)
    assert filled["y"][table["y"].isna()].mean() == pytest.approx(29, abs=0.4)


@pytest.mark.parametrize("unit", [1e-200, 0.37, 1e200])
def test_the_unit_of_the_weights_changes_nothing(penguins, unit):
    weights = penguin_weights(penguins)
    expected = QuantumImputer().fit_transform(penguins, sample_weight=weights)
    assert QuantumImputer().fit_transform(penguins, sample_weight=unit * weights).equals(expected)
    plain = QuantumImputer().fit_transform(penguins)
    assert QuantumImputer().fit_transform(penguins, sample_weight=[unit] * 344).equals(plain)
    assert not plain.equals(expected)


def test_a_row_without_weight_is_filled_but_not_learnt_from(penguins):
    weights = penguin_weights(penguins) * (np.arange(344) % 3 > 0)
    penguins.loc[weights == 0, "body_mass_g"] *= 2
    filled = QuantumImputer().fit_transform(penguins, sample_weight=weights)
    without = QuantumImputer().fit(penguins[weights > 0], sample_weight=weights[weights > 0])
    assert filled.equals(without.transform(penguins))
    assert filled.notna().all(axis=None)


@pytest.mark.parametrize("sigma", [3, 30])
@pytest.mark.parametrize("options", [{}, {"max_gates": 20}, {"group": "island"}])
def test_weights_that_leave_few_effective_rows_still_give_valid_fills(penguins, sigma, options):
    weights = penguin_weights(penguins) ** sigma
    filled = QuantumImputer(**options).fit_transform(penguins, sample_weight=weights)
    assert filled["body_mass_g"].between(2700, 6300).all()
    assert set(filled["sex"]) == {"male", "female"}


def test_weights_may_be_of_any_library_and_a_series_goes_by_its_index(penguins):
    weights = penguin_weights(penguins)
    expected = QuantumImputer().fit_transform(penguins, sample_weight=weights)
    longer = pd.Series([*weights, 5.0], dtype="Float64").sample(frac=1, random_state=0)
    for given in (longer, list(weights), pl.Series(weights), pa.array(weights)):
        assert QuantumImputer().fit_transform(penguins, sample_weight=given).equals(expected)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 2], "shape .* 3 rows"),
        ([[1], [2], [3]], "one weight per row"),
        ([1, -2, 3], "holds -2"),
        ([1, np.inf, 3], "holds inf"),
        ([1, None, 3], "has a gap"),
        (np.ma.array([1, 2, 3], mask=[0, 1, 0]), "has a gap"),
        (pd.Series([1, None, 3], dtype="Int64"), "gap"),
        ([0, 0, 0], "every weight is zero"),
        (["a", "b", "c"], "must be numbers"),
        (np.arange(3).astype("M8[D]"), "must be numbers"),
        ("w", r"Pass table\['w'\]"),
        (pd.Series([1, 2, 3], [1, 2, 3]), "lacks 1 of the table's labels, such as 0"),
        (pd.Series([1, 2, 3], [0, 1, 1]), "repeats labels"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(QimputeError, match=message):
        QuantumImputer().fit(pd.DataFrame({"a": [1, 2, np.nan]}), sample_weight=weights)


def test_a_dask_frame_takes_a_dask_series():
    table, weights = two_strata(500)
    table = table.drop(columns="answer").mask(np.eye(500, 3, dtype=bool))
    lazy = dd.from_pandas(table.assign(w=weights), npartitions=3)
    filled = QuantumImputer().fit_transform(lazy.drop(columns="w"), sample_weight=lazy["w"])
    assert filled.compute().equals(QuantumImputer().fit_transform(table, sample_weight=weights))
    with pytest.raises(QimputeError, match="must be a Dask Series"):
        QuantumImputer().fit(lazy, sample_weight=weights)


def test_a_pipeline_hands_the_weights_on():
    table, weights = two_strata(500)
    table, y = table[["x", "line"]].mask(np.eye(500, 2, dtype=bool)), table["step"]
    expected = QuantumImputer().fit_transform(table, sample_weight=weights)
    named = make_pipeline(QuantumImputer(), LinearRegression())
    named.fit(table, y, quantumimputer__sample_weight=weights)
    assert named[0].transform(table).equals(expected)
    with config_context(enable_metadata_routing=True):
        steps = (QuantumImputer(), LinearRegression())
        routed = make_pipeline(*(step.set_fit_request(sample_weight=True) for step in steps))
        assert routed.fit(table, y, sample_weight=weights)[0].transform(table).equals(expected)
