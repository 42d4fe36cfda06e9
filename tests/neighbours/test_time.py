"""Rows in order of time."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import panel_table, with_gaps
from tables.contents import one_draw, point_fill

from qimpute import QimputeError, QimputeWarning, QuantumImputer, evaluate
from qimpute.cli.main import main

TRUTH = panel_table()
TABLE = with_gaps(TRUTH, 0.25, columns=["sex", "dose", "level", "ward"])
PANEL = {"group": "patient", "time": "day"}


def in_runs(series, length=6):
    return series.mask((np.arange(len(series)) // length) % 4 == 2)


def error(filled, truth, gappy):
    return (filled - truth)[gappy.isna()].pow(2).mean() ** 0.5


@pytest.fixture(scope="module")
def imputer():
    return QuantumImputer(**PANEL).fit(TABLE)


def test_neighbours_and_other_columns_beat_interpolation(imputer):
    filled = imputer.transform(TABLE)
    line = TABLE.groupby("patient")["level"].transform(
        lambda it: it.interpolate(limit_direction="both")
    )
    assert error(filled.level, TRUTH.level, TABLE.level) < 0.65 * error(
        line, TRUTH.level, TABLE.level
    )
    assert (filled.ward == TRUTH.ward)[TABLE.ward.isna()].mean() > 0.9
    assert filled.sex.equals(TRUTH.sex)


def test_the_order_of_the_rows_does_not_matter(imputer):
    shuffled = TABLE.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(
        imputer.transform(shuffled).sort_index(), imputer.transform(TABLE)
    )


def test_a_row_without_neighbours_is_filled_from_its_own_cells():
    rng = np.random.default_rng(0)
    x = rng.normal(size=800).cumsum()
    table = pd.DataFrame(
        {"t": range(800), "x": x, "y": np.sqrt(np.abs(x)) + rng.normal(0, 0.05, 800)}
    )
    imputer, rows = QuantumImputer(time="t").fit(table), table[::40]
    fills = [imputer.transform(rows[k : k + 1].assign(y=np.nan)).y.item() for k in range(len(rows))]
    assert np.std(fills - rows.y) < 0.3 * rows.y.std()


@pytest.mark.parametrize("times", [pd.date_range("2024", periods=1500, freq="h"), np.arange(1500)])
def test_a_cycle_is_followed_through_runs_of_gaps(times):
    rng = np.random.default_rng(0)
    truth = pd.Series(np.resize(rng.normal(size=24), 1500) + rng.normal(0, 0.03, 1500).cumsum())
    gappy = in_runs(truth, 7)
    filled = point_fill(pd.DataFrame({"t": times, "y": gappy}), time="t").y
    assert error(filled, truth, gappy) < 0.4 * error(gappy.interpolate(), truth, gappy)


def test_drawn_runs_are_plausible_paths():
    truth = pd.Series(np.random.default_rng(0).normal(size=3000).cumsum())
    gappy = in_runs(truth, 12)
    drawn = one_draw(pd.DataFrame({"t": range(3000), "y": gappy}), time="t").y
    steps = drawn.diff()[gappy.isna()]
    assert steps.std() == pytest.approx(1, abs=0.15)
    assert abs(steps.autocorr()) < 0.15
    ward = one_draw(TABLE, **PANEL).ward
    assert (ward != ward.shift()).mean() < 1.5 * (TRUTH.ward != TRUTH.ward.shift()).mean()


@pytest.fixture(scope="module")
def forecaster():
    return QuantumImputer(**PANEL, past_only=True).fit(TABLE)


@given(st.integers(1, 70))
@settings(max_examples=10)
def test_past_only_uses_no_later_row(forecaster, day):
    early = TABLE.day <= day
    pd.testing.assert_frame_equal(
        forecaster.transform(TABLE[early]), forecaster.transform(TABLE)[early]
    )


@pytest.mark.parametrize("fill", [point_fill, one_draw])
@pytest.mark.parametrize("past_only", [False, True])
def test_ties_and_gaps_in_the_time_are_borne(fill, past_only):
    table = TABLE.assign(day=(TABLE.day // 5).mask(TABLE.index % 50 == 0))
    with pytest.warns(QimputeWarning, match="no neighbours in time"):
        filled = fill(table, **PANEL, past_only=past_only)
    assert filled.day.equals(table.day)
    assert filled.drop(columns="day").notna().all(axis=None)


def test_a_remark_names_the_options_only_where_they_would_help():
    assert "group='patient' and time='day'" in str(QuantumImputer().fit(TABLE).decisions_[-1])
    noise = TABLE[["patient", "day", "dose"]]
    assert not QuantumImputer().fit(noise).decisions_


def test_scores_hide_runs_and_show_interpolation(tmp_path):
    truth = pd.Series(np.random.default_rng(0).normal(size=2000).cumsum())
    single, runs = (
        evaluate(pd.DataFrame({"t": range(2000), "y": in_runs(truth, n)}), time="t")
        for n in (1, 20)
    )
    assert runs.scores["y"].error > 2 * single.scores["y"].error
    assert runs.interpolation_errors["y"] == pytest.approx(runs.scores["y"].error, rel=0.1)
    assert "interpolation" in repr(runs)
    runs.report(tmp_path / "report.html")
    assert "The series with its fills" in (tmp_path / "report.html").read_text()


@pytest.fixture
def short_window(monkeypatch):
    """So that a small table is cut into parts, inside its groups too."""
    monkeypatch.setattr("qimpute.tables.rows.WINDOW", 8)
    for module in "in_order", "dask_frames":
        monkeypatch.setattr(f"qimpute.fills.{module}.MARGIN", 24)
    monkeypatch.setattr("qimpute.fills.in_order._ROWS_PER_PART", 100)
    monkeypatch.setattr("qimpute.cli.neighbours.MAX_UNSORTED_CELLS", 0)


@pytest.mark.parametrize("n_parts", [1, 7, 70])
@pytest.mark.usefixtures("short_window")
def test_dask_gives_the_same_fills_however_it_is_cut(imputer, n_parts):
    frame = dd.from_pandas(TABLE, npartitions=n_parts)
    pd.testing.assert_frame_equal(
        imputer.transform(frame).compute(), imputer.transform(frame.compute())
    )
    for unsorted in TABLE.sort_values("day"), TABLE[::-1]:
        with pytest.raises(QimputeError, match=r"sort_values\(\['patient', 'day'\]\)"):
            imputer.transform(dd.from_pandas(unsorted.reset_index(drop=True), npartitions=n_parts))


@pytest.mark.usefixtures("short_window")
def test_a_large_file_is_filled_in_parts_if_sorted_and_refused_if_not(
    imputer, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    imputer.save("m.qic")
    TABLE.to_parquet("in.parquet", row_group_size=90)
    monkeypatch.setattr("qimpute.files.formats.parquet.BATCH_CELLS", 500)
    assert main(["fill", "in.parquet", "--model", "m.qic", "-o", "out.parquet"]) == 0
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), imputer.transform(TABLE))
    TABLE.sort_values("day").to_csv("in.csv", index=False)
    arguments = ["fill", "in.csv", "--group", "patient", "--time", "day", "-o", "out.csv"]
    assert main(arguments) == 1
    assert 'ORDER BY "patient", "day"' in capsys.readouterr().err
    monkeypatch.setattr("qimpute.cli.neighbours.MAX_UNSORTED_CELLS", 10**6)
    assert main(arguments) == 0
    assert "interpolation" in capsys.readouterr().err
