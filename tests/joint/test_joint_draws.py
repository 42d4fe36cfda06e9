"""Exact draws, against Qiskit's state and on every kind of table."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import mixed_table, with_gaps

from qimpute import QimputeError, QimputeWarning, fit_joint
from qimpute.distribution.joint import network

EVIDENCE = [
    {},
    {"coughs": "no"},
    {"smokes": "yes", "visits": 2.0},
    {"town": "Ash", "coughs": "yes"},
]


@pytest.mark.parametrize("cells", EVIDENCE, ids=str)
def test_draws_follow_the_conditionals_of_qiskits_state(joint, repeated, check_draws, cells):
    check_draws(joint.draw(repeated(cells, 20_000), random_state=0), cells)


def test_likelihoods_are_sums_over_qiskits_state(joint, survey, conditional):
    rows = with_gaps(survey[:60], rate=0.4)
    expected = [conditional(row.dropna().to_dict()).sum() for _, row in rows.iterrows()]
    assert np.exp(joint.log_likelihood(rows)) == pytest.approx(expected, abs=1e-12)


@given(st.lists(st.integers(1, 4), min_size=1, max_size=5), st.integers(0, 99), st.integers(1, 50))
def test_inference_is_right_however_little_it_may_hold(shape, seed, held):
    rng = np.random.default_rng(seed)
    table = rng.random(shape) * (rng.random(shape) < 0.6)
    states = rng.integers(-1, shape, size=(30, len(shape)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(network, "_MAX_HELD", held)
        completed, evidence = network.complete(table, states, rng)
    sums = [table[tuple(slice(None) if s < 0 else s for s in row)].sum() for row in states]
    assert evidence == pytest.approx(sums)
    assert (completed == states)[states >= 0].all()
    assert table[tuple(completed[evidence > 0].T)].all()


def as_pandas(table, like):
    if isinstance(table, np.ndarray):
        return pd.DataFrame(table, columns=like.columns)
    return table if isinstance(table, pd.DataFrame) else table.to_pandas()


def test_every_kind_of_table_comes_back_complete(survey, as_table):
    holes = with_gaps(survey[:100])
    table = as_table(holes)
    drawn = fit_joint(table).draw(table, random_state=0)
    assert type(drawn) is type(table)
    found = as_pandas(drawn, holes).astype(object)
    assert found.where(holes.notna()).equals(holes.astype(object).where(holes.notna()))
    assert all(found[name].isin(survey[name]).all() for name in survey)
    assert as_pandas(table, holes).isna().equals(holes.isna())


def test_every_kind_of_column_keeps_its_type_and_its_associations():
    truth = mixed_table()
    table = with_gaps(truth)
    drawn = fit_joint(table).draw(table, random_state=0)
    assert drawn.dtypes.equals(table.dtypes)
    assert all(drawn[name].isin(table[name].dropna()).all() for name in table)
    gaps = table["float"].isna()
    assert drawn["float"][gaps].corr(truth["float"][gaps]) > 0.4


def test_dask_partitions_draw_lazily_and_apart(survey, repeated):
    joint = fit_joint(dd.from_pandas(survey, npartitions=2))
    drawn = joint.draw(dd.from_pandas(repeated({"smokes": "no"}, 100), npartitions=2))
    assert isinstance(drawn, dd.DataFrame)
    rows = drawn.compute()
    assert rows.notna().all().all()
    assert rows.equals(drawn.compute())
    assert rows.visits[:50].tolist() != rows.visits[50:].tolist()


def test_a_seed_repeats_a_draw_and_no_seed_does_not(joint, repeated):
    table = repeated({}, 50)
    assert joint.draw(table, random_state=3).equals(joint.draw(table, random_state=3))
    assert not joint.draw(table).equals(joint.draw(table))


def test_columns_go_by_name_and_others_pass_through(joint, survey):
    table = with_gaps(survey[:40])
    shuffled = table.iloc[:, ::-1].assign(note=np.nan)
    drawn = joint.draw(shuffled, random_state=0)
    assert list(drawn) == list(shuffled)
    assert drawn.note.isna().all()
    assert drawn[list(table)].equals(joint.draw(table, random_state=0))
    with pytest.raises(QimputeError, match="lacks 'town'"):
        joint.draw(table.drop(columns="town"))
    with pytest.raises(QimputeError, match="has 3 columns"):
        joint.draw(table.to_numpy()[:, :3])


def test_tables_with_nothing_to_draw_come_back(joint, survey):
    assert joint.draw(survey).equals(survey)
    assert joint.draw(survey[:0]).equals(survey[:0])


def test_an_unknown_label_is_kept_and_reported(joint, repeated):
    with pytest.warns(QimputeWarning, match="'town' has 2, the first in row 0"):
        drawn = joint.draw(repeated({"town": "Yew"}, 2))
    assert drawn.town.tolist() == ["Yew", "Yew"]
    assert drawn.notna().all().all()
