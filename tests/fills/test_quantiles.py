"""`predict_quantiles`, against distributions that are known."""

import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats
from tables.contents import columns_of

from qimpute import QimputeError, QuantumImputer, load

ENDS = [0.05, 0.95]
NORMAL_WIDTH = 2 * stats.norm.ppf(0.95)


def quantiles(table, new, levels=ENDS, column="y", weights=None, **options):
    imputer = QuantumImputer(**options).fit(table, sample_weight=weights)
    new = pd.DataFrame(new).reindex(columns=table.columns)
    return imputer.predict_quantiles(new, column, levels).to_numpy()


def widths(ends):
    return ends[:, -1] - ends[:, 0]


def coverage(ends, truth):
    return np.mean((ends[:, 0] <= truth) & (truth <= ends[:, -1]))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("options", [{}, {"max_qubits": 8}, {"ansatz": "linear"}])
def test_intervals_cover_new_rows(rng, options):
    x = rng.normal(size=(6000, 3))
    table = pd.DataFrame(x).assign(y=x[:, 0] + np.abs(x[:, 1]) + 0.5 * rng.normal(size=6000))
    table.iloc[:, :3] = table.iloc[:, :3].mask(rng.random(x.shape) < 0.2)
    ends = quantiles(table[:2000], table[2000:], columns=["y"], **options)
    assert coverage(ends, table["y"][2000:]) == pytest.approx(0.9, abs=0.03)


def test_short_tables_cover_on_average(rng):
    covered = []
    for _ in range(30):
        x = rng.normal(size=(440, 8))
        table = pd.DataFrame(x).assign(y=x.sum(axis=1) + rng.normal(size=440))
        ends = quantiles(table[:40], table[40:], columns=["y"])
        covered.append(coverage(ends, table["y"][40:]))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.035)


@pytest.mark.parametrize("effect", [0, 3])
def test_rows_with_the_same_reading_get_their_whole_distribution(rng, effect):
    side = rng.integers(2, size=3000)
    table = pd.DataFrame({"side": side, "y": effect * side + rng.uniform(size=3000)})
    expected = np.add.outer([0, effect], ENDS)
    assert quantiles(table, {"side": [0, 1]}) == pytest.approx(expected, abs=0.04)


def test_the_spread_follows_a_column_that_does_not_move_the_mean(rng):
    x, z = rng.uniform(size=(2, 4000))
    table = pd.DataFrame({"x": x, "z": z, "y": 3 * x + (0.2 + z) * rng.normal(size=4000)})
    new = pd.DataFrame({"x": 0.5, "z": [0.2, 0.5, 0.9]})
    expected = NORMAL_WIDTH * (0.2 + new["z"].to_numpy())
    assert widths(quantiles(table, new)) == pytest.approx(expected, rel=0.25)


def test_quantiles_are_as_skewed_as_the_errors(rng):
    x = rng.uniform(0, 10, 4000)
    table, levels = pd.DataFrame({"x": x, "y": x + rng.exponential(size=4000)}), [0.05, 0.5, 0.9]
    found = quantiles(table, {"x": [5.0]}, levels)[0]
    assert found - 5 == pytest.approx(stats.expon.ppf(levels), abs=0.2)


def test_a_spike_at_zero_is_exactly_zero(rng):
    x = rng.uniform(size=4000)
    table = pd.DataFrame({"x": x, "y": (rng.random(4000) < x) * rng.exponential(10, 4000)})
    found = quantiles(table, {"x": [0.2, 0.8]}, [0.1, 0.6, 0.9])
    assert (found == 0).tolist() == [[True, True, False], [True, False, False]]
    assert found[:, 2] == pytest.approx(10 * np.log([2, 8]), abs=4)


def test_gaps_widen_an_interval_by_what_they_cost_though_the_fit_had_none(rng):
    table = pd.DataFrame(rng.normal(size=(3000, 3)), columns=["a", "b", "idle"])
    table["copy"] = table["a"] + 0.01 * rng.normal(size=3000)
    table["y"] = 2 * table["a"] + table["b"] + 0.3 * rng.normal(size=3000)
    variances = {(): 0, ("idle",): 0, ("a",): 0, ("b",): 1, ("a", "copy"): 4, tuple(table): 5}
    new = [{name: 0.0 for name in table if name not in gaps} for gaps in variances]
    expected = NORMAL_WIDTH * np.sqrt(0.09 + np.array(list(variances.values())))
    assert widths(quantiles(table, new)) == pytest.approx(expected, rel=0.25)


def test_intervals_widen_away_from_neighbours_in_time(rng):
    walk = signal.lfilter([1], [1, -0.98], rng.normal(size=4000))
    table = pd.DataFrame({"t": np.arange(4000), "y": walk})
    new = table.assign(y=table["y"].mask(table["t"].between(1000, 1059)))
    beside, near, far = widths(quantiles(table, new, time="t"))[[900, 1003, 1030]]
    assert beside == pytest.approx(NORMAL_WIDTH / np.sqrt(1 + 0.98**2), rel=0.25)
    assert 1.5 * beside < near < far


def test_a_row_without_its_group_is_less_sure(rng):
    group = np.arange(2000) // 8
    table = pd.DataFrame(
        {"id": group, "y": 3 * rng.normal(size=250)[group] + rng.normal(size=2000)}
    )
    new = pd.concat([table[:8], pd.DataFrame({"id": [-1]})])
    found = widths(quantiles(table, new, group="id"))[[0, -1]]
    assert found == pytest.approx(NORMAL_WIDTH * np.sqrt([1 + 1 / 7, 10]), rel=0.25)


def test_weights_give_the_quantiles_of_the_population(rng):
    y = rng.uniform(size=4000)
    table, levels = pd.DataFrame({"x": rng.normal(size=4000), "y": y}), np.array([0.1, 0.5, 0.9])
    found = quantiles(table, {"x": [0.0]}, levels, weights=y)[0]
    assert found == pytest.approx(np.sqrt(levels), abs=0.04)


def test_relations_and_bounds_hold(rng):
    a, b = rng.integers(0, 50, size=(2, 500))
    table = pd.DataFrame({"a": a, "b": b, "total": a + b}, dtype=float)
    new = {"a": [7, 7, 7], "b": [20, 20, None], "total": [27, 30, None]}
    assert quantiles(table, new, column="total")[:2].tolist() == [[27, 27], [27, 27]]
    low, high = quantiles(table, {"total": [10.0]}, [0.001, 0.999], "a")[0]
    assert 0 <= low < high <= 10
    assert quantiles(table, {"a": [None]}, column="b", bounds={"b": (10, 20)}).tolist() == [
        [10, 20]
    ]


def test_in_groups_a_total_is_unsure_without_one_of_its_parts(rng):
    a, b = rng.integers(0, 50, size=(2, 1500))
    table = pd.DataFrame({"id": np.arange(1500) // 5, "a": a, "b": b, "y": a + b}, dtype=float)
    new = table.assign(b=table["b"].mask(table.index % 5 == 0))
    # The part that the observed total gives must not give the total back.
    assert widths(quantiles(table, new, group="id"))[::5].min() > 10
    ends = quantiles(table, new.assign(y=new["a"] + new["b"]), group="id")
    assert coverage(ends[::5], table["y"][::5]) > 0.7


def test_what_a_group_shares_has_no_width(rng):
    group = np.arange(400) // 4
    table = pd.DataFrame({"id": group, "x": rng.normal(size=400), "y": rng.normal(size=100)[group]})
    found = quantiles(table, table[:5], group="id")
    assert (found[:4] == table["y"][0]).all()
    assert widths(found)[4] > 2


def test_a_follow_up_has_no_quantiles_where_it_does_not_apply(rng):
    smokes = rng.choice(["yes", "no"], 300)
    table = pd.DataFrame(
        {"smokes": smokes, "y": np.where(smokes == "yes", rng.integers(1, 30, 300), np.nan)}
    )
    found = quantiles(table, {"smokes": ["no", "yes", None]}, applies={"y": "smokes == 'yes'"})
    assert np.isnan(found[0]).all()
    assert (widths(found)[1:] > 20).all()


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.sampled_from([2, 5, 13, 60, 400]))
def test_quantiles_never_cross_and_are_valid_values(seed, n_rows):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n_rows)
    table = pd.DataFrame(
        {
            "x": x * 10.0 ** rng.integers(-200, 200),
            "count": rng.poisson(np.exp(x)),
            "amount": (x > 0) * rng.lognormal(x, 3),
            "constant": 2.5,
        }
    )
    kinds = dict.fromkeys(table, "float") | {"count": "integer"}
    weights = rng.lognormal(0, 4, n_rows) if seed % 2 else None
    imputer = QuantumImputer(kinds=kinds, find_relations=False).fit(table, sample_weight=weights)
    imputer = pickle.loads(pickle.dumps(imputer))
    new = table.mask(rng.random(table.shape) < 0.4)
    levels = np.array([0.5, 1e-9, 0.999999, *rng.random(5)])
    for name, column in table.items():
        found = imputer.predict_quantiles(new, name, levels).to_numpy()[:, levels.argsort()]
        assert (np.diff(found) >= 0).all()
        assert np.isfinite(found).all()
        assert column.min() < 0 or found.min() >= 0
        assert name != "constant" or (found == 2.5).all()
        assert name != "count" or (found % 1 == 0).all()


def test_every_kind_of_table_gets_its_own_kind(penguins, as_table):
    table = as_table(penguins)
    imputer = QuantumImputer().fit(table)
    found = imputer.predict_quantiles(table, 5, ENDS)
    expected = QuantumImputer().fit(penguins).predict_quantiles(penguins, "body_mass_g", ENDS)
    assert type(found) is type(table)
    assert columns_of(found) == columns_of(expected)
    assert imputer.predict_quantiles(table[:0], 5, ENDS).shape == (0, 2)


def test_dates_get_dates(rng, as_table):
    days = rng.integers(1000, size=1000)
    start = pd.Timestamp("2020-01-01")
    when = start + pd.to_timedelta(days + rng.integers(-10, 11, size=1000), "D")
    table = as_table(pd.DataFrame({"days": days, "when": when}))
    found = QuantumImputer().fit(table).predict_quantiles(table, 1, ENDS)
    assert type(found) is type(table)
    low, high = (pd.to_datetime(pd.Series(it)) for it in columns_of(found))
    assert abs((high - low).mean() - timedelta(days=19)) < timedelta(days=2)
    assert ((low <= when) & (when <= high)).mean() > 0.88


def test_a_row_does_not_see_its_own_cell_and_keeps_its_index(penguins):
    penguins = penguins.set_axis(penguins.index[::-1])
    imputer = QuantumImputer().fit(penguins)
    found = imputer.predict_quantiles(penguins, "body_mass_g", ENDS)
    assert found.index.equals(penguins.index)
    assert found.columns.tolist() == ENDS
    blank = penguins.assign(body_mass_g=np.nan)[:7]
    assert imputer.predict_quantiles(blank, "body_mass_g", ENDS).equals(found[:7])


@pytest.mark.parametrize("options", [{}, {"max_gates": 10}, {"group": "island", "time": "year"}])
def test_quantiles_survive_saving_and_pickling(penguins, tmp_path, options):
    QuantumImputer(**options).fit(penguins).save(tmp_path / "model.qic")
    imputer = QuantumImputer(**options).fit(penguins)
    expected = imputer.predict_quantiles(penguins, "bill_depth_mm", ENDS)
    for copy in (load(tmp_path / "model.qic"), pickle.loads(pickle.dumps(imputer))):
        assert copy.predict_quantiles(penguins, "bill_depth_mm", ENDS).equals(expected)


def test_changing_the_table_after_the_fit_changes_no_quantile(rng):
    table = rng.normal(size=(200, 2))
    new, imputer = table.copy(), QuantumImputer().fit(table)
    table[:] = 0
    expected = QuantumImputer().fit(new).predict_quantiles(new, 0, ENDS)
    assert np.array_equal(imputer.predict_quantiles(new, 0, ENDS), expected)


@pytest.mark.parametrize(
    ("column", "levels", "message"),
    [
        ("sex", ENDS, "Use predict_proba"),
        ("mass", ENDS, "no column 'mass'"),
        ("body_mass_g", [5, 95], "above 0 and below 1"),
        ("body_mass_g", [0, 0.5], "above 0 and below 1"),
        ("body_mass_g", [np.nan], "above 0 and below 1"),
        ("body_mass_g", [], "above 0 and below 1"),
        ("body_mass_g", "median", "above 0 and below 1"),
        ("body_mass_g", [0.5, 0.5], "Give each once"),
    ],
)
def test_bad_requests_are_refused(penguins, column, levels, message):
    with pytest.raises(QimputeError, match=message):
        QuantumImputer().fit(penguins).predict_quantiles(penguins, column, levels)
