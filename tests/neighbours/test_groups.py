"""Rows that share a group."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from tables.contents import one_draw, point_fill

from qimpute import QimputeError, QimputeWarning, QuantumImputer, evaluate, load, multiple_impute

fills_and_draws = pytest.mark.parametrize("fill", [point_fill, one_draw])


def schools(n_groups=300, size=4, seed=0):
    rng = np.random.default_rng(seed)
    school = rng.permutation(np.repeat(np.arange(n_groups), size))
    effect, wealth = rng.normal(size=(2, n_groups))
    x = wealth[school] + rng.normal(size=len(school))
    return pd.DataFrame(
        {
            "school": school,
            "x": x,
            "score": x + 1.5 * effect[school] + rng.normal(size=len(school)),
            "private": np.where(wealth[school] > 0.3, "yes", "no"),
            "passed": 2 * effect[school] + rng.normal(size=len(school)) > 0,
        }
    )


TRUTH = schools()
_HIDDEN = np.random.default_rng(1).random(TRUTH.shape) < 0.35
TABLE = TRUTH.astype({"passed": "boolean"}).mask(_HIDDEN & (TRUTH.columns != "school"))


def rmse(filled, truth=TRUTH, table=TABLE):
    return (filled.score - truth.score)[table.score.isna()].pow(2).mean() ** 0.5


@pytest.mark.parametrize(("n_groups", "size"), [(300, 4), (8, 150)])
def test_fills_come_near_the_best_that_the_process_allows(n_groups, size):
    truth = schools(n_groups, size)[["school", "x", "score"]]
    table = truth.assign(score=truth.score.mask(_HIDDEN[:, 2]))
    known = (table.score - table.x).groupby(table.school)
    best = truth.assign(
        score=table.x + known.transform("sum") / (known.transform("count") + 1 / 2.25)
    )
    assert rmse(point_fill(table, group="school"), truth, table) < 1.05 * rmse(best, truth, table)


@fills_and_draws
def test_a_constant_is_copied_or_filled_once_per_group(fill):
    table = TABLE.assign(private=TABLE.private.mask(TABLE.school < 60))
    filled = fill(table, group="school")
    assert (filled.groupby("school").private.nunique() == 1).all()
    is_told = table.private.groupby(table.school).transform("count") > 0
    assert filled.private[is_told].equals(TRUTH.private[is_told])
    assert (filled.private == TRUTH.private)[~is_told].mean() > 0.68


def test_a_value_that_is_given_once_per_group_is_a_constant_and_gets_a_hint():
    table = TRUTH.rename(columns={"school": "record_id"})[["record_id", "x", "private"]]
    table["private"] = table.private.mask(table.record_id.duplicated())
    assert point_fill(table, group="record_id").private.equals(TRUTH.private)
    remarks = " ".join(map(str, QuantumImputer().fit(table).decisions_))
    assert "group='record_id'" in remarks
    table["birth_year"] = (1950 + table.record_id % 40).where(table.private.notna())
    assert "time=" not in " ".join(map(str, QuantumImputer().fit(table).decisions_))


def test_draws_keep_the_variance_between_groups_of_numbers_and_labels():
    def between(table):
        return smf.mixedlm("score ~ x", table, groups="school").fit().cov_re.iloc[0, 0]

    def agreement(table):
        return table.passed.astype(float).groupby(table.school).var().mean()

    table = TABLE.assign(score=TABLE.score.mask(TABLE.school < 30))
    draws = multiple_impute(table, m=4, group="school")
    assert np.mean([between(it) for it in draws]) == pytest.approx(between(TRUTH), rel=0.12)
    assert np.mean([agreement(it) for it in draws]) == pytest.approx(agreement(TRUTH), abs=0.015)


def test_a_groups_own_slope_is_used():
    rng = np.random.default_rng(0)
    school, x = np.repeat(np.arange(60), 20), rng.normal(size=1200)
    truth = pd.DataFrame(
        {
            "school": school,
            "x": x,
            "score": rng.normal(size=60)[school] * x + rng.normal(0, 0.3, 1200),
        }
    )
    table = truth.assign(score=truth.score.mask(_HIDDEN[:, 2]))
    assert rmse(point_fill(table, group="school"), truth, table) < 0.4
    assert rmse(one_draw(table, group="school"), truth, table) < 0.6


def test_any_sort_of_id_gives_like_fills(as_table):
    table = TABLE[["school", "x", "score"]]
    expected = point_fill(table, group="school").score
    split = table.assign(school=table.school // 20, room=table.school % 20)
    named = point_fill(table.assign(school=table.school.map("S{:03}".format)), group="school")
    fills = [named.score]
    for ids, group in (table.assign(school=table.school + 0.5), 0), (split, [0, 3]):
        fills.append(np.asarray(point_fill(as_table(ids), group=group))[:, 2].astype(float))
    # Which groups are held out together goes by their ids, so the fills differ a little.
    for found in fills:
        assert np.std(found - expected) < 0.05 * expected.std()


def test_a_saved_model_fills_unseen_groups_and_lone_rows(tmp_path):
    imputer = QuantumImputer(group="school").fit(TABLE[TABLE.school >= 100])
    imputer.save(tmp_path / "m.qic")
    new = TABLE[TABLE.school < 100]
    filled = load(tmp_path / "m.qic").transform(new)
    pd.testing.assert_frame_equal(filled, imputer.transform(new))
    assert rmse(filled, TRUTH.loc[new.index], new) < 0.9 * rmse(
        point_fill(new.drop(columns="school")), TRUTH.loc[new.index], new
    )
    assert imputer.transform(new[new.score.isna()][:1]).notna().all(axis=None)
    assert imputer.transform(new[:0]).empty
    assert imputer.predict_proba(new, "passed").sum(axis=1).to_numpy() == pytest.approx(1)


@fills_and_draws
def test_a_gap_in_the_id_stays_with_a_warning(fill):
    table = TABLE.assign(school=TABLE.school.mask(TABLE.index < 9))
    with pytest.warns(QimputeWarning, match="group of its own"):
        filled = fill(table, group="school")
    assert filled.isna().sum().to_dict() == dict.fromkeys(TABLE, 0) | {"school": 9}


def test_scores_hide_whole_groups_where_the_real_gaps_do():
    table = TRUTH.assign(score=TRUTH.score.mask(TRUTH.school < 60))[["school", "x", "score"]]
    lone = evaluate(TABLE[list(table)], group="school").scores["score"]
    assert evaluate(table, group="school").scores["score"].error > 1.1 * lone.error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "shool"}, "Did you mean 'school'"),
        ({"past_only": True}, "which rows are later"),
        ({"group": "x", "time": "x"}, "both the group and the time"),
        ({"time": "private"}, "give their order"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(QimputeError, match=message):
        QuantumImputer(**options).fit(TABLE)
