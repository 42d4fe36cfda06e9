"""Draws in files and pickles."""

import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from samples import related_table, with_gaps

from qimpute import Draws, QimputeError, load, multiple_impute

TABLE = with_gaps(related_table(120), 0.15)
NUMBERS = TABLE[["a", "b", "kg"]].astype(float)


def reloaded(draws, folder):
    draws.save(folder / "draws.qic")
    return load(folder / "draws.qic")


def unpickled(draws, folder):
    return pickle.loads(pickle.dumps(draws))


either_way = pytest.mark.parametrize("kept", [reloaded, unpickled])


@either_way
def test_every_kind_of_table_comes_back(kept, as_table, tmp_path):
    draws = multiple_impute(as_table(NUMBERS), 2, sweeps=1)
    again = kept(draws, tmp_path)
    assert isinstance(again, Draws)
    for before, after in zip(draws, again, strict=True):
        assert type(after) is type(before)
        np.testing.assert_array_equal(np.asarray(after), np.asarray(before))


@either_way
def test_types_names_index_and_options_are_kept(kept, tmp_path):
    table = TABLE.astype({"land": "category", "name": object, "a": "Int64"}).rename(
        columns={"b": 7}
    )
    table = table.assign(kg=table.kg.fillna(-999)).set_index(table.index.map("row {}".format))
    draws = multiple_impute(table, 2, missing={"kg": [-999]}, delta={"c": 500})
    again = kept(draws, tmp_path)
    for before, after in zip(draws, again, strict=True):
        pd.testing.assert_frame_equal(after, before)
    assert again.decisions == draws.decisions
    np.testing.assert_equal(again.traces, draws.traces)
    with pytest.raises(QimputeError, match="same table, options and random_state"):
        again.circuits("a")


@either_way
def test_the_analysis_pools_the_same(kept, tmp_path):
    table = NUMBERS.assign(w=1 + NUMBERS.index % 3)
    draws = multiple_impute(table, 3, sweeps=2, analysis="kg ~ a * b", weights="w")
    again = kept(draws, tmp_path)
    assert str(again.pool()) == str(draws.pool())
    assert str(again.pool("kg ~ a")) == str(draws.pool("kg ~ a"))


def test_a_file_holds_no_formula_and_a_pickle_no_private_name(tmp_path):
    draws = multiple_impute(NUMBERS, 2, sweeps=1, analysis="kg ~ a")
    draws.save(tmp_path / "draws.qic")
    assert b"kg ~ a" not in (tmp_path / "draws.qic").read_bytes()
    assert b"qimpute." not in pickle.dumps(draws)


def test_a_table_that_no_file_can_hold_is_refused_and_still_pickles(tmp_path):
    draws = multiple_impute(NUMBERS.assign(odd=[1, "one", None] * 40), 2, sweeps=1)
    with pytest.raises(QimputeError, match="or pickle the draws"):
        draws.save(tmp_path / "draws.qic")
    assert not list(tmp_path.iterdir())
    assert unpickled(draws, tmp_path)[1].equals(draws[1])


def test_damage_is_named(tmp_path):
    path = tmp_path / "draws.qic"
    multiple_impute(NUMBERS, 2, sweeps=1).save(path)
    whole = path.read_bytes()
    with zipfile.ZipFile(other := tmp_path / "other.zip", "w") as archive:
        archive.writestr("notes.txt", "")
    for content in whole[:-99], whole[:2000] + b"!" * 9 + whole[2009:], other.read_bytes():
        path.write_bytes(content)
        with pytest.raises(QimputeError, match="is damaged"):
            load(path)
