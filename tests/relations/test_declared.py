"""Relations and follow-up questions that the user declares."""

import numpy as np
import pandas as pd
import pytest
from samples import SURVEY_OPTIONS, related_table, survey_table, with_gaps
from tables.contents import one_draw, point_fill

from qimpute import QimputeError, QimputeWarning, QuantumImputer, load, multiple_impute
from qimpute.cli.main import main

TRUTH = survey_table()
TABLE = with_gaps(TRUTH)
BODY = ["height", "weight", "bmi"]
fills_and_draws = pytest.mark.parametrize("fill", [point_fill, one_draw])


def check_survey(filled):
    np.testing.assert_allclose(filled.bmi, filled.weight / filled.height**2, rtol=1e-9)
    assert filled.pay.notna().equals(filled.age >= 18)
    assert filled.cigs.notna().equals(filled.smokes == "yes")
    assert filled.tried.notna().equals(filled.smokes == "yes")
    assert filled.tries.notna().equals(filled.tried == "yes")
    assert filled[["age", "smokes", *BODY]].notna().all(axis=None)


@fills_and_draws
def test_formulas_and_follow_ups_hold(fill):
    filled = fill(TABLE, **SURVEY_OPTIONS)
    check_survey(filled)
    single = TABLE[BODY].isna().sum(axis=1) == 1
    assert filled.loc[single, BODY[:2]].equals(TRUTH.loc[single, BODY[:2]])


def test_the_command_and_a_saved_model_keep_them(tmp_path):
    source, model, out = (str(tmp_path / name) for name in ("in.csv", "m.qic", "out.csv"))
    TABLE.to_csv(source, index=False)
    flags = ["--relation", *SURVEY_OPTIONS["relations"], "--scale", "pay=log", "-q"]
    flags += [f"--applies={name}={text}" for name, text in SURVEY_OPTIONS["applies"].items()]
    assert main(["fit", source, "-o", model, *flags]) == 0
    assert main(["fill", source, "-o", out, "--model", model, "-q"]) == 0
    check_survey(pd.read_csv(out))
    check_survey(load(model).transform(TABLE))
    assert load(model).scales_["pay"] == "log"


@pytest.mark.parametrize("together", [False, True])
def test_draws_of_a_parent_are_not_biased_by_its_blank_follow_up(together):
    truth = survey_table(3000)[["height", "smokes", "cigs"]]
    table = with_gaps(truth, 0.4, columns=["smokes"])
    table["cigs"] = table.cigs.mask(table.smokes.isna() & together)
    draws = multiple_impute(table, m=4, applies={"cigs": "smokes == 'yes'"})
    shares = [(drawn.smokes == "yes").mean() for drawn in draws]
    assert np.mean(shares) == pytest.approx((truth.smokes == "yes").mean(), abs=0.02)


@pytest.mark.parametrize(("name", "condition"), [("cigs", "smokes == 'yes'"), ("pay", "age >= 18")])
def test_an_undeclared_skip_is_filled_with_a_remark_that_spells_the_option(name, condition):
    imputer = QuantumImputer()
    assert imputer.fit_transform(TABLE)[name].notna().all()
    assert any(f"applies={ {name: condition} }" in str(remark) for remark in imputer.decisions_)


@fills_and_draws
@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("`log of a` == log(a)", lambda t: np.isclose(t["log of a"], np.log(t.a))),
        ("share == a / (a + b)", lambda t: np.isclose(t.share, t.a / (t.a + t.b))),
        ("mix == 2 * a - b / 4 + 1", lambda t: np.isclose(t.mix, 2 * t.a - t.b / 4 + 1)),
        ("a * b <= cap", lambda t: t.a * t.b <= t.cap),
        ("1.5 < a < top", lambda t: (t.a > 1.5) & (t.a < t.top)),
        ("top >= max(a, b)", lambda t: t.top >= np.maximum(t.a, t.b)),
    ],
)
def test_other_formulas_hold(fill, text, holds):
    rng = np.random.default_rng(0)
    a, b = rng.uniform(1.5, 9, (2, 200))
    truth = pd.DataFrame(
        {"a": a, "b": b, "log of a": np.log(a), "share": a / (a + b), "mix": 2 * a - b / 4 + 1}
    )
    truth = truth.assign(
        cap=a * b + rng.exponential(1, 200), top=np.maximum(a, b) + rng.exponential(0.1, 200)
    )
    assert holds(fill(with_gaps(truth, 0.3), relations=[text], find_relations=False)).all()


@fills_and_draws
def test_dates_count_in_days(fill):
    truth = related_table()[["start", "end"]].assign(stay=lambda t: (t.end - t.start).dt.days)
    relations = ["stay == end - start", "start >= '2015-01-01'"]
    filled = fill(with_gaps(truth, 0.3), relations=relations, find_relations=False)
    assert ((filled.end - filled.start).dt.days == filled.stay).all()
    assert filled.stay.min() >= 1


def test_rows_that_break_a_relation_are_reported_and_left_alone():
    table = TRUTH[BODY].round({"bmi": 1})
    table.loc[[3, 8], "bmi"] += 0.9
    imputer = QuantumImputer(relations=SURVEY_OPTIONS["relations"])
    assert imputer.fit_transform(table).equals(table)
    assert "in 2 observed row(s), which are left as they are: 3, 8" in str(imputer.decisions_[0])


@fills_and_draws
def test_a_relation_that_bounds_rule_out_gets_a_warning(fill):
    table = related_table()[["a", "b", "c", "total"]].astype(float)
    table.loc[0] = [np.nan, 100, 100, 150]
    with pytest.warns(QimputeWarning, match=r"breaks total == a \+ b \+ c in 1 filled row"):
        assert fill(table, relations=["total == a + b + c"], bounds={"a": (0, 500)}).a[0] == 0


def test_delta_moves_its_column_and_keeps_the_relation():
    table = TRUTH[BODY].copy()
    table.loc[:99, ["weight", "bmi"]] = np.nan
    plain, heavier = (
        multiple_impute(table, m=1, relations=SURVEY_OPTIONS["relations"], delta={"weight": shift})[
            0
        ]
        for shift in (0, 5)
    )
    np.testing.assert_allclose((heavier.weight - plain.weight)[:100], 5)
    np.testing.assert_allclose(heavier.bmi, heavier.weight / heavier.height**2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relations": ["bmi = weight"]}, "cannot be read"),
        ({"relations": ["bmi == weight / height ^ 2"]}, "is not allowed"),
        ({"relations": ["bmi == __import__('os').getpid()"]}, "is not allowed"),
        ({"relations": ["bmi == wieght"]}, "Did you mean 'weight'"),
        ({"relations": ["bmi + weight"]}, "must compare columns"),
        ({"relations": ["bmi == log(age, 2)"]}, "takes one argument"),
        ({"relations": ["bmi <= smokes"]}, "holds labels"),
        ({"relations": ["age == age + 1"]}, "whatever the columns hold"),
        (
            {"relations": ["age < pay", "pay < weight", "weight <= age"]},
            "'weight <= age' contradicts",
        ),
        ({"relations": ["age > 200"], "bounds": {"age": (0, 120)}}, "bounds"),
        ({"relations": ["bmi == weight / height"]}, "contradicts the table"),
        ({"relations": ["age < " + "-" * 4000 + "1"]}, "cannot be read"),
        ({"relations": [5]}, "must be a text"),
        ({"relations": {"a": "b"}}, "must be a list"),
        ({"relations": ["age < bmi"], "kinds": {"age": "ignore"}}, "passed through"),
        ({"applies": {"cigs": "smokes == 'Yes!'"}}, "Its labels are 'no', 'yes'"),
        ({"applies": {"cigs": "tries > 0", "tries": "cigs > 0"}}, "depends on itself"),
        ({"applies": {"cigz": "age > 0"}}, "no column 'cigz'"),
        ({"applies": {"cigs": "1 == 1"}}, "must test another column"),
        ({"find_relations": "no"}, "True or False"),
    ],
)
def test_bad_declarations_are_explained(options, message):
    with pytest.raises(QimputeError, match=message):
        QuantumImputer(**options).fit(TABLE)
