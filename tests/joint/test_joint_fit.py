"""What the fit learns, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from samples import with_gaps

from qimpute import QimputeError, QimputeWarning, fit_joint


def coins(n_rows, n_columns, seed=0):
    return (np.random.default_rng(seed).random((n_rows, n_columns)) < 0.5).astype(float)


@pytest.mark.parametrize("gap_rate", [0, 0.3])
def test_it_finds_an_exclusive_or(gap_rate):
    table = pd.DataFrame(coins(3000, 3), columns=list("abc"))
    table["c"] = (table.a != table.b).astype(float)
    found = fit_joint(with_gaps(table, gap_rate)).probabilities()
    assert found[[0b000, 0b101, 0b110, 0b011]] == pytest.approx(0.25, abs=0.03)


def test_gaps_that_depend_on_a_later_column_leave_no_bias():
    rng = np.random.default_rng(0)
    first = rng.random(8000) < 0.5
    second = first ^ (rng.random(8000) < 0.15)
    table = np.column_stack([first, second]).astype(float)
    table[second & (rng.random(8000) < 0.7), 0] = np.nan
    assert np.nanmean(table[:, 0]) < 0.35
    assert fit_joint(table).probabilities() == pytest.approx([0.425, 0.075, 0.075, 0.425], abs=0.02)


def test_it_learns_from_a_table_with_no_complete_row():
    table = np.repeat(coins(900, 1), 3, axis=1)
    table[np.arange(900), np.arange(900) % 3] = np.nan
    assert fit_joint(table).probabilities()[[0, 7]].sum() > 0.95


def test_a_common_cause_comes_first_in_the_chain_wherever_it_is_in_the_table():
    rng = np.random.default_rng(0)
    cause = rng.random((5000, 1)) < 0.2
    table = np.hstack([rng.random((5000, 4)) < np.where(cause, 0.7, 0.05), cause])
    joint = fit_joint(table.astype(float))
    bits = np.arange(32)[:, None] >> np.arange(5) & 1
    rates = np.where(bits[:, 4:], [0.7] * 4 + [0.2], [0.05] * 4 + [0.2])
    truth = np.where(bits, rates, 1 - rates).prod(axis=1)
    assert joint.probabilities() == pytest.approx(truth, abs=0.015)
    assert joint.describe().split("QUBIT ")[1].startswith("4\n")


def test_unrelated_columns_get_few_rules():
    joint = fit_joint(coins(2000, 10))
    assert joint.n_gates <= 20
    assert joint.log_likelihood(coins(2000, 10, seed=1)).mean() > 10 * np.log(0.5) - 0.02


def test_a_rare_label_keeps_its_rate():
    table = np.zeros((20_000, 1))
    table[:20] = 1
    assert fit_joint(table).probabilities()[1] == pytest.approx(0.001, rel=0.1)


def test_a_common_value_gets_a_bin_of_its_own():
    amounts = np.append(np.zeros(700), np.linspace(10, 500, 300))[:, None]
    joint = fit_joint(amounts, bins=4)
    assert joint.probabilities()[0] == pytest.approx(0.7, abs=0.01)
    drawn = joint.draw(np.full((4000, 1), np.nan), random_state=0)
    assert (drawn == 0).mean() == pytest.approx(0.7, abs=0.03)
    assert drawn.mean() == pytest.approx(amounts.mean(), rel=0.1)


def test_numbers_get_coarser_to_fit_unless_bins_are_given(penguins):
    assert fit_joint(penguins).n_qubits == 19
    assert fit_joint(penguins, max_qubits=10).n_qubits == 10
    with pytest.raises(QimputeError, match=r"needs 10 qubits.*max_qubits=10"):
        fit_joint(penguins, max_qubits=9)
    with pytest.raises(QimputeError, match=r"needs 15 qubits.*lower `bins`"):
        fit_joint(penguins, max_qubits=12, bins=4)


def test_columns_kinds_and_bounds_are_honoured(penguins):
    joint = fit_joint(
        penguins,
        columns=["year", "body_mass_g"],
        kinds={"year": "label"},
        bounds={"body_mass_g": (4000, 4100)},
    )
    assert sorted(joint.states["year"]) == [2007, 2008, 2009]
    drawn = joint.draw(penguins, random_state=0)
    assert drawn.sex.equals(penguins.sex)
    assert drawn.body_mass_g[penguins.body_mass_g.isna()].between(4000, 4100).all()


def test_constant_and_empty_columns():
    table = pd.DataFrame({"one": [2.5, np.nan], "word": [None, "a"], "none": np.nan})
    with pytest.warns(QimputeWarning, match="'none' has no observed value"):
        joint = fit_joint(table)
    assert joint.probabilities().tolist() == [1, 0, 0, 0]
    assert joint.draw(table).iloc[:, :2].to_numpy().tolist() == [[2.5, "a"]] * 2


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (coins(50, 21), {}, "needs 21 qubits"),
        (coins(50, 2), {"max_qubits": 25}, "at most 24"),
        (coins(50, 2), {"max_qubits": 2.5}, "whole number"),
        (coins(50, 2), {"bins": 1}, "2 or more"),
        (coins(50, 2), {"columns": ["z"]}, "no column 'z'"),
        (coins(0, 2), {}, "no observed value"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(QimputeError, match=message):
        fit_joint(table, **options)
