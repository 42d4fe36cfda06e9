import re

import numpy as np
import pandas as pd
import pytest

from qimpute.bits.signals import Condition, single
from qimpute.diagnostics.evaluation import evaluate
from qimpute.diagnostics.rules import _Qubit
from qimpute.model.angle_sum import AngleSum
from qimpute.tables.cells import read_numpy
from qimpute.tables.kinds.column import MISSING
from qimpute.tables.kinds.inference import describe


def amount(rule, pattern):
    found = re.fullmatch(pattern.replace("#", r"([\d.,]+)"), rule)
    assert found, rule
    return float(found[1].replace(",", ""))


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(0), 2000
    area, pool, palace = rng.normal(100, 30, n), rng.random(n) < 0.5, rng.random(n) < 0.01
    return pd.DataFrame(
        {
            "area": area,
            "pool": pool,
            "palace": palace,
            "price": 20 * area - 300 * pool + 1000 * palace + rng.normal(0, 50, n),
            "sold": rng.random(n) < 0.3 + 0.4 * pool,
            "built": pd.Timestamp("2000") + pd.to_timedelta(np.rint(5 * area), "D"),
        }
    )


def test_rules_are_in_the_tables_units_and_ranked_by_effect_on_the_data(table):
    rules = evaluate(table.iloc[:, :4], columns="price").rules("price", 3)
    assert amount(rules[0], "When area rises by 10, price rises by #.") == pytest.approx(200, 0.1)
    pattern = r"If pool = True \(\d+% of rows\), price falls by #."
    assert amount(rules[1], pattern) == pytest.approx(300, 0.1)
    assert rules[2].startswith("If palace = True")


def test_rules_of_a_circuit_within_a_budget(table):
    plain = table[["pool", "palace"]].assign(price=table.price - 20 * table.area)
    (rule,) = evaluate(plain, columns="price", max_gates=2).rules("price")
    either = r"If pool = (?:True .*, price falls|False .*, price rises) by #."
    assert amount(rule, either) == pytest.approx(300, 0.1)


def test_rules_of_labels_and_dates(table):
    (rule,) = evaluate(table[["pool", "sold"]], columns="sold").rules("sold", 1)
    pattern = r"If pool = True .*, the chance of \[sold = True\] rises by # points."
    assert amount(rule, pattern) == pytest.approx(40, abs=5)
    (rule,) = evaluate(table[["area", "built"]], columns="built").rules("built", 1)
    assert amount(rule, "When area rises by 10, built rises by # days.") == pytest.approx(50, 0.05)


@pytest.mark.parametrize("is_date", [False, True])
def test_a_log_scale_far_from_zero_is_told_by_its_quartiles(is_date):
    tailed = np.random.default_rng(0).standard_t(2, 1500)
    start = pd.Timestamp("2020-06-15")
    x = start + pd.to_timedelta(np.rint(10 * tailed), "D") if is_date else 100_000 + 10 * tailed
    table = pd.DataFrame({"x": x, "y": np.arcsinh(tailed / 3)})
    rule = evaluate(table, columns="y", scales={"x": "log"} if is_date else None).rules("y")[0]
    ends = re.fullmatch(r"When x goes from (.*) to (.*), y rises by .*", rule)
    assert ends, rule
    for end, share in zip(ends.groups(), (0.25, 0.75), strict=True):
        found = (pd.Timestamp(end) - start).days if is_date else float(end.replace(",", "")) - 1e5
        assert found == pytest.approx(10 * np.quantile(tailed, share), abs=2)


def test_the_papers_ansatzes_have_no_rules(table):
    assert evaluate(table[:100], columns="price", ansatz="linear").rules("price") == []


def test_a_low_digit_alone_is_not_told_as_a_slope():
    values = np.arange(256.0)
    column = describe("x", read_numpy(values))
    signals = np.column_stack([column.observed_signal(values), column.completed_signal(values)])
    qubit = _Qubit(AngleSum(np.pi / 4), column, "", [column], signals, len(values))
    low, top = ({single(Condition(1, digit=column.width - k)): 0.1} for k in (3, 1))
    assert qubit.sentence(top).startswith("When x rises by")
    pattern = "x has an uneven effect. Where that is upward, typically x rises by #."
    assert amount(qubit.sentence(low), pattern) == pytest.approx(0.05 * 255 / (np.pi / 4), 0.02)


def test_negated_conditions_count_gaps_in():
    column = describe("a > b", read_numpy(np.array([1.0, 3, 5])))
    qubit = _Qubit(AngleSum(0.0), column, "", [column], np.array([[MISSING, 0], [1, 0]]), 2)
    assert qubit._condition(Condition(0, 1), True) == "a > b > 2"
    assert qubit._condition(Condition(0, 1), False) == "(a > b <= 2 or is missing)"
    assert qubit._condition(Condition(0, MISSING, MISSING), False) == "a > b is observed"
