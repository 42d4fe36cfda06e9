import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError
from tables.contents import checked_fill, columns_of, point_fill

from qimpute import QimputeError, QimputeWarning, QuantumImputer
from qimpute.diagnostics.scoring import run_trial, score
from qimpute.diagnostics.study import summary_scores
from qimpute.options import Options
from qimpute.planning.table import make_plan
from qimpute.tables.frames import as_frame
from qimpute.tables.kinds.inference import describe


@pytest.fixture
def shop():
    """Complete. The price tells the size, and the size the price."""
    rng = np.random.default_rng(0)
    size = rng.choice(["small", "medium", "large"], 200)
    price = pd.Series(size).map({"small": 1, "medium": 5, "large": 9}) + rng.normal(0, 0.1, 200)
    return pd.DataFrame({"size": size, "price": price, "noise": rng.normal(size=200)})


def new_rows(size, price):
    return pd.DataFrame({"size": size, "price": price, "noise": 0.25})


def test_every_kind_of_table_gets_the_same_fills(penguins, as_table):
    assert checked_fill(point_fill, as_table(penguins)) == columns_of(point_fill(penguins))


def test_kinds_of_the_penguins(penguins):
    imputer = QuantumImputer().fit(penguins)
    assert list(imputer.kinds_.values()) == [
        *("label", "label", "float", "float", "integer", "integer", "binary", "integer")
    ]
    assert imputer.decisions_ == []


def test_gaps_in_columns_that_were_complete_at_fit(shop, as_table):
    imputer = QuantumImputer().fit(as_table(shop))
    rows = as_table(new_rows([None, "large", None], [5.1, np.nan, 0.9]))
    size, price, _ = checked_fill(imputer.transform, rows)
    assert (size, price[1]) == (["medium", "large", "small"], pytest.approx(9, abs=0.2))


def test_an_unseen_label_is_kept_and_unknown_to_the_model(shop, as_table):
    imputer = QuantumImputer().fit(as_table(shop))
    size, price, _ = checked_fill(imputer.transform, as_table(new_rows(["huge", None], np.nan)))
    assert (size[0], price[0]) == ("huge", price[1])


def test_another_column_order_and_an_extra_column(shop):
    imputer = QuantumImputer().fit(shop)
    rows = new_rows([None, "large"], [5.1, np.nan])
    shuffled = rows.assign(extra=np.nan)[["extra", "noise", "price", "size"]]
    filled = imputer.transform(shuffled)
    pd.testing.assert_frame_equal(
        filled, imputer.transform(rows).assign(extra=np.nan)[list(shuffled)]
    )
    assert columns_of(imputer.transform(pl.from_pandas(shuffled))) == columns_of(filled)


def test_an_absent_column_is_named(shop, as_table):
    imputer = QuantumImputer().fit(as_table(shop))
    with pytest.raises(QimputeError, match=r"lacks 'price'|X has 2 features, but .* expecting 3"):
        imputer.transform(as_table(shop.drop(columns="price")))


def test_columns_and_predictors(shop):
    rows = new_rows([None, "large"], [5.1, np.nan])
    only_price = QuantumImputer(columns="price").fit(shop)
    assert checked_fill(only_price.transform, rows, unfilled=[0])[1][1] == pytest.approx(9, abs=0.2)
    with pytest.raises(QimputeError, match="'size' is not among the columns to fill"):
        only_price.circuits("size")
    blind = QuantumImputer(predictors=["noise"]).fit(shop)
    assert blind.transform(rows)["price"][1] == pytest.approx(shop["price"].mean(), abs=1)
    assert all("noise" in name for name in blind.circuits("price")[0].inputs)
    ignoring = QuantumImputer(kinds={"size": "ignore"}).fit(shop)
    assert checked_fill(ignoring.transform, rows, unfilled=[0])[1][1] < 7


def test_a_gap_that_stays_is_warned_of_once_at_the_callers_line(shop):
    named = shop.assign(id=[f"n{n}" for n in range(200)])
    holed = named.assign(id=named["id"].mask(named.index == 3))
    for run in (QuantumImputer().fit_transform, QuantumImputer().fit(named).transform):
        with pytest.warns(QimputeWarning, match="'id' is an identifier") as caught:
            assert run(holed)["id"].isna().sum() == 1
        assert [warning.filename for warning in caught] == [__file__]


def test_predict_proba(shop, as_table):
    imputer = QuantumImputer().fit(as_table(shop))
    rows = as_table(new_rows(["small", None], [9.0, 5.0]))
    probabilities = imputer.predict_proba(rows, 0)
    assert type(probabilities) is type(rows)
    assert imputer.labels(0) == ["large", "medium", "small"]
    # The first row's own label is not read.
    assert np.allclose(columns_of(probabilities), [[1, 0], [0, 1], [0, 0]], atol=0.05)
    assert np.allclose(np.sum(columns_of(probabilities), axis=0), 1)
    assert len(imputer.circuits(0)) == 2
    with pytest.raises(QimputeError, match="is of kind float, so it has no labels"):
        imputer.predict_proba(rows, 1)


def test_predict_proba_without_a_column_covers_every_label_column(penguins):
    imputer = QuantumImputer(columns=["island", "year", "sex"]).fit(penguins)
    rows = penguins[5:9]
    parts = [imputer.predict_proba(rows, name).add_prefix(f"{name}=") for name in ("island", "sex")]
    pd.testing.assert_frame_equal(imputer.predict_proba(rows), pd.concat(parts, axis=1))
    assert parts[1].columns.tolist() == ["sex=female", "sex=male"]
    assert parts[1].index.tolist() == [5, 6, 7, 8]


def test_labels_follow_a_declared_order_also_when_two_are_seen():
    order = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    frame = pd.DataFrame({"grade": ["low", "high", "high", "high"] * 10}, dtype=order)
    probabilities = QuantumImputer().fit(frame).predict_proba(frame[:1], "grade")
    assert probabilities.iloc[0].to_dict() == pytest.approx(
        {"low": 0.25, "mid": 0, "high": 0.75}, abs=0.02
    )
    assert probabilities.columns.tolist() == ["low", "mid", "high"]


def test_add_indicator(shop, as_table):
    shop.loc[0, "price"] = np.nan
    imputer = QuantumImputer(add_indicator=True).fit(as_table(shop))
    rows = as_table(new_rows([None, "large"], [5.1, np.nan]))
    filled = imputer.transform(rows)
    assert columns_of(filled)[3:] == [[False, True]]
    assert columns_of(filled)[:3] == columns_of(
        imputer.set_params(add_indicator=False).transform(rows)
    )
    if not isinstance(rows, np.ndarray):
        assert as_frame(filled).names == [*shop, "missingindicator_price"]
        with pytest.raises(QimputeError, match="already has 'missingindicator_price'"):
            imputer.set_params(add_indicator=True).transform(filled)


def test_the_result_shares_nothing_with_the_input(shop):
    shop.loc[0, "price"] = np.nan
    before = shop.copy(deep=True)
    filled = point_fill(shop)
    filled.iloc[1] = ["x", 0.0, 0.0]
    filled.index.name = filled.columns.name = "changed"
    pd.testing.assert_frame_equal(shop, before)
    array = before[["price", "noise"]].to_numpy()
    array.flags.writeable = False
    assert not np.shares_memory(point_fill(array), array)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_transform_needs_no_more_than_one_working_copy_beside_its_result(dtype):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300_000, 10)), dtype=dtype)
    frame = frame.mask(rng.random(frame.shape) < 0.05)
    imputer = QuantumImputer(n_jobs=1).fit(frame[:200])
    imputer.transform(frame[:200])
    tracemalloc.start()
    try:
        imputer.transform(frame)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * frame.memory_usage().sum()


def test_fills_do_not_depend_on_threads(penguins):
    first = point_fill(penguins, n_jobs=1)
    pd.testing.assert_frame_equal(point_fill(penguins, n_jobs=3), first, check_exact=True)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.Series([1.0, 2.0]), "got Series with 1 dimension"),
        ("data.csv", "Expected a table"),
        ([[1, 2], [3]], "rows differ in length"),
        (sparse.eye(3).tocsr(), "sparse matrix"),
        (pl.LazyFrame({"x": [1]}), "collect"),
        (np.empty((0, 2)), "no rows"),
    ],
)
def test_what_is_no_table_is_refused(table, message):
    with pytest.raises(QimputeError, match=message):
        QuantumImputer().fit(table)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ansatz", "cubic"),
        ("max_gates", -1),
        ("max_qubits", 2.5),
        ("random_state", "seed"),
        ("n_jobs", 0),
    ],
)
def test_bad_parameters_are_named(shop, name, value):
    with pytest.raises(QimputeError, match=f"{name} must be .*{value}"):
        QuantumImputer(**{name: value}).fit(shop)


@pytest.mark.parametrize("method", ["transform", "predict_proba", "circuits", "labels", "save"])
def test_an_unfitted_imputer_says_so(shop, method):
    with pytest.raises(NotFittedError):
        getattr(QuantumImputer(), method)(shop)


def test_scores_are_the_errors_of_the_fills_and_of_mean_and_mode():
    table = np.array([[0, "a"], [2, "a"], [4, "b"], [6, "b"], [8, "a"]], dtype=object)
    cells, hidden = as_frame(table).all_cells(), np.array([False, False, False, True, True])
    # With one qubit the fills are the mean, 2, and the mode, a.
    options = Options(max_qubits=1, kinds={"w": "binary"})
    found = run_trial(make_plan(["x", "w"], cells, options), cells, {0: hidden, 1: hidden}, options)
    for at, expected in enumerate([(26 / 8) ** 0.5, 0.5]):
        column = describe("c", cells[at])
        result = score(column, column.values(cells[at]), [found[at]])
        assert result[2:5] == pytest.approx((2, expected, expected))


def test_held_out_scores_tell_signal_from_noise(shop):
    shop["noise"] = shop["noise"].astype(object).mask(shop.index % 12 == 0, "?")
    scores = {item.column: item for item in summary_scores(shop, Options())}
    assert scores["price"].error < 0.6 * scores["price"].baseline_error
    assert scores["size"].error < 0.4 * scores["size"].baseline_error
    assert scores["noise"].error == pytest.approx(scores["noise"].baseline_error, rel=0.2)
    assert summary_scores(shop[:5], Options()) == []
