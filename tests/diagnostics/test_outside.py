import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from qimpute import evaluate
from qimpute.cli.main import main
from qimpute.options import Options
from qimpute.planning.outside import outside_shares
from qimpute.planning.table import make_plan
from qimpute.tables.frames import as_frame


def related(n_rows, n_columns=3, seed=0):
    rng = np.random.default_rng(seed)
    values = 0.8 * rng.normal(size=(n_rows, 1)) + 0.6 * rng.normal(size=(n_rows, n_columns))
    return pd.DataFrame(values).add_prefix("x"), rng


def outside(table):
    """Without the fits of an evaluation."""
    cells = as_frame(table).all_cells()
    plan = make_plan(list(table), cells, Options(find_relations=False))
    return outside_shares(
        plan, {at: cells[at].gaps for at in plan.targets}, plan.values(cells), None
    )


@pytest.mark.parametrize(
    ("n_rows", "n_columns", "rate"), [(25, 3, 0.4), (60, 80, 0.3), (600, 3, 0.9)]
)
def test_random_gaps_are_not_outside(n_rows, n_columns, rate):
    n_alarms = 0
    for seed in range(20):
        table, rng = related(n_rows, n_columns, seed)
        table["site"] = pd.qcut(table.x0, n_rows // 4, labels=False).map("site {}".format)
        found = outside(table.mask(rng.random(table.shape) < rate))
        n_alarms += any(it.share for it in found.values())
    assert n_alarms <= 2


def test_few_gaps_are_outside_under_mild_mar():
    table, rng = related(2000)
    table.loc[rng.random(2000) < expit(table.x0 - 1), "x1"] = np.nan
    assert outside(table)["x1"].share < 0.1


@pytest.mark.parametrize(("sign", "word"), [(1, "above"), (-1, "below")])
@pytest.mark.parametrize("n_rows", [40, 1000])
def test_gaps_at_an_end_of_a_related_number_are_outside(n_rows, sign, word):
    table, _ = related(n_rows)
    table.loc[(sign * table.x0).rank(pct=True) > 0.6, "x1"] = np.nan
    limit = sign * (sign * table.x0[table.x1.notna()]).max()
    assert outside(table)["x1"] == (1, f"x0 is {word} {limit:.12g} there")


def test_a_stray_observed_cell_does_not_hide_them():
    table, _ = related(1000)
    table.loc[table.x0.rank().between(601, 999), "x1"] = np.nan
    assert outside(table)["x1"].share == 1


def test_labels_never_seen_with_the_column_are_outside_even_if_each_is_rare():
    table, rng = related(500)
    sites = pd.qcut(table.x0, 100, labels=False)
    table.loc[sites.isin(rng.permutation(100)[:30]), "x1"] = np.nan
    found = outside(table.assign(x0=sites.map("site {}".format)))["x1"]
    assert found.share == 1
    assert found.reason.endswith("and 27 more there")


def test_an_unrelated_column_counts_only_if_the_observed_rows_cannot_clear_it():
    table, _ = related(3000)
    table.loc[2400:, "x1"] = np.nan
    assert outside(table.assign(count=table.index, batch=table.index // 600))["x1"].share == 0
    assert outside(table.assign(wave=table.index // 2400))["x1"] == (1, "wave is 1 there")


def test_a_question_that_does_not_apply_leaves_no_gaps_outside():
    table, rng = related(300)
    table.loc[(table.x0 < 0) | (rng.random(300) < 0.1), "x1"] = np.nan
    assert evaluate(table, columns=["x1"]).outside["x1"] > 0.8
    assert evaluate(table, columns=["x1"], applies={"x1": "x0 >= 0"}).outside == {"x1": 0}


def test_only_times_beyond_the_observed_ones_are_outside():
    rng, subject, visit = np.random.default_rng(0), *np.divmod(np.arange(600), 10)
    lost = {
        "last_visits": visit > 7,
        "outage": np.isin(visit, [4, 5]),
        "last_subjects": subject > 49,
        "asked_once": visit > 0,
    }
    table = pd.DataFrame(
        {name: np.where(gaps, np.nan, rng.normal(size=600)) for name, gaps in lost.items()}
    ).assign(subject=subject, visit=visit)
    found = evaluate(table, share=0.5, group="subject", time="visit").outside
    assert found == {**dict.fromkeys(lost, 0), "last_visits": 1}


@pytest.fixture(scope="module")
def children():
    """Stage is recorded from age 8, and then in all but 100 rows: 200 of 300 gaps are outside."""
    rng, age = np.random.default_rng(0), np.repeat(np.arange(20), 25)
    table = pd.DataFrame({"age": age, "stage": age + rng.normal(size=500)})
    table["noise"] = np.where(table.index % 10, rng.normal(size=500), np.nan)
    table.loc[(age < 8) | (table.index % 3 == 0), "stage"] = np.nan
    return table


SENTENCE = "67% of the gaps in 'stage' lie outside the rows where it was observed: age is below 8"


def test_an_evaluation_does_not_show_the_score_as_if_it_applied(children, tmp_path):
    evaluation = evaluate(children, share=0.5)
    assert evaluation.outside == pytest.approx({"age": 0, "stage": 2 / 3, "noise": 0})
    assert evaluation.to_pandas().iloc[:, -1].to_dict() == evaluation.outside
    assert evaluation.scores["stage"].verdict == "predictable"
    evaluation.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8").replace("&#39;", "'")
    assert "<b>1 of 3</b>" in page
    for text in (str(evaluation), page):
        assert SENTENCE in text
        assert "unknown for 67% of gaps" in text
    drawn = [text.get_text() for text in evaluation.plot("scores").axes[0].texts]
    assert drawn.count("predictable") == drawn.count("unknown for 67% of gaps") == 1


def test_an_evaluation_that_was_pickled_without_the_shares_gives_them(children):
    evaluation = evaluate(children, share=0.5)
    printed = str(evaluation)
    del evaluation._study.outside
    assert str(pickle.loads(pickle.dumps(evaluation))) == printed


@pytest.mark.parametrize("command", ["fill", "fit"])
def test_a_summary_withholds_the_error(command, children, tmp_path, capsys):
    children.to_csv(tmp_path / "in.csv", index=False)
    assert main([command, str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")]) == 0
    summary = capsys.readouterr().err
    assert SENTENCE in summary
    rows = {line.split()[0]: line.split()[3:] for line in summary.splitlines()}
    assert rows["stage"] == ["?", "?", "67%"]
    assert (float(rows["noise"][0]) > 0, rows["noise"][2]) == (True, "0%")
