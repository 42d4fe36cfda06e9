import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qimpute.diagnostics.hiding import MECHANISMS, hidden_cells


def rounds(values, mechanism, share=0.2, n_rounds=2, seed=0):
    rng = np.random.default_rng(seed)
    return list(
        hidden_cells(dict(enumerate(values)), range(len(values)), mechanism, share, n_rounds, rng)
    )


@pytest.mark.parametrize(
    ("mechanism", "on_itself", "on_the_other"), [("MCAR", 0, 0), ("MAR", 0, 1), ("MNAR", 1, 0)]
)
def test_what_hiding_depends_on(mechanism, on_itself, on_the_other):
    values = np.random.default_rng(1).normal(size=(2, 20_000))
    for at in (0, 1):
        hidden = np.concatenate([each[at] for each in rounds(values, mechanism)])
        assert hidden.mean() == pytest.approx(0.2, abs=0.01)
        shifts = [np.tile(values[other], 2)[hidden].mean() for other in (at, 1 - at)]
        assert [shift > 0.1 for shift in shifts] == [on_itself, on_the_other]


def test_mar_reads_no_hidden_cell():
    values = np.random.default_rng(1).normal(size=(2, 40_000))
    for hidden in rounds(values, "MAR"):
        both = hidden[0] & hidden[1]
        assert np.abs(values[:, both].mean(axis=1)).max() < 0.1


def test_mcar_hides_each_cell_once():
    times = sum(each[0].astype(int) for each in rounds([np.arange(500.0)], "MCAR", 0.2, 5))
    assert set(times) == {1}


@given(st.integers(0, 10**6), st.sampled_from(list(MECHANISMS)), st.floats(0.01, 0.5))
def test_only_known_cells_are_hidden_and_some_stay(seed, mechanism, share):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((3, 12)) < 0.7, np.nan, rng.integers(3, size=(3, 12)))
    values[:, 0] = 1
    for hidden in rounds(values, mechanism, share, seed=seed):
        for at, mask in hidden.items():
            assert not np.isnan(values[at, mask]).any()
            assert not np.isnan(values[at, ~mask]).all()
