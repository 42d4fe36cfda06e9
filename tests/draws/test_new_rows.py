"""`imputer.draw`: draws from a fitted model, with no refit."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import SURVEY_OPTIONS, mixed_table, related_table, survey_table, with_gaps
from tables.contents import checked_fill

from qimpute import QimputeError, QuantumImputer, load


def test_a_rows_gaps_are_drawn_together():
    covariance = [[1, 0.5, 0.5], [0.5, 1, 0.9], [0.5, 0.9, 1]]
    rows = np.random.default_rng(0).multivariate_normal([0, 0, 0], covariance, 6000)
    imputer, new = QuantumImputer().fit(rows[:3000]), rows[3000:] * [1, np.nan, np.nan]
    np.testing.assert_allclose(np.cov(np.vstack(imputer.draw(new, 3)).T), covariance, atol=0.2)


def test_every_kind_of_table_keeps_its_cells_and_types(penguins, as_table):
    imputer = QuantumImputer().fit(as_table(penguins[100:]))
    checked_fill(lambda table: imputer.draw(table, 2)[1], as_table(penguins[:12]))


def test_a_saved_model_draws_the_same_and_so_do_saved_draws(tmp_path):
    imputer = QuantumImputer().fit(mixed_table())
    new = with_gaps(mixed_table(50, seed=1), 0.4).iloc[:, ::-1].assign(note="kept")
    imputer.save(tmp_path / "model.qic")
    draws = imputer.draw(new, 3, random_state=7)
    draws.save(tmp_path / "draws.qic")
    again = load(tmp_path / "model.qic").set_params(n_jobs=1).draw(new, 3, 7)
    for other in again, load(tmp_path / "draws.qic"), pickle.loads(pickle.dumps(draws)):
        pd.testing.assert_frame_equal(other[2], draws[2], check_exact=True)
    assert draws[0].notna().all(axis=None)
    assert not draws[0].equals(draws[1])
    assert not draws[0].equals(imputer.draw(new, 1, 8)[0])
    assert draws.circuits("float")[-1].target == "spread of float"
    assert draws.pool("float ~ step").estimate["step"] > 0


def test_relations_hold():
    new = with_gaps(related_table(100, seed=1), 0.3)
    for table in QuantumImputer().fit(related_table()).draw(new, 2):
        assert (table.a + table.b + table.c == table.total).all()
        assert (table[["north", "south", "west"]].sum(axis=1) == 1).all()
        assert (table.start < table.end).all()


def test_follow_ups_are_drawn_only_where_they_apply():
    new = with_gaps(survey_table(200, seed=1), 0.3)
    for table in QuantumImputer(**SURVEY_OPTIONS).fit(survey_table()).draw(new, 2):
        assert table.cigs.notna().equals(table.smokes == "yes")
        np.testing.assert_allclose(table.bmi, table.weight / table.height**2, rtol=0.01)


def test_rows_without_gaps_or_without_rows_come_back(penguins):
    imputer = QuantumImputer().fit(penguins)
    for table in penguins.dropna(), penguins[:0]:
        pd.testing.assert_frame_equal(imputer.draw(table, 2)[1], table)


def test_a_model_of_an_earlier_format_asks_for_a_refit():
    path = min((Path(__file__).parents[1] / "released" / "models-3").glob("*.qic"))
    imputer = load(path)
    table = pd.DataFrame(np.nan, [0], imputer.feature_names_in_)
    with pytest.raises(QimputeError, match="Fit it again"):
        imputer.draw(table)
