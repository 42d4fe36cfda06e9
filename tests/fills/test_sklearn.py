import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_checks
from tables.contents import columns_of

from qimpute import QimputeError, QuantumImputer

IMPUTERS = [QuantumImputer(), QuantumImputer(add_indicator=True)]
SIZES = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]


@estimator_checks.parametrize_with_checks(IMPUTERS)
def test_scikit_learns_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # Or the array API check skips itself.
    if "check_sample_weight_equivalence_on_sparse_data" in repr(check):
        # scikit-learn 1.6 runs this one even where the tags refuse sparse matrices.
        with pytest.raises(QimputeError, match="sparse"):
            check(estimator)
    else:
        check(estimator)


@pytest.mark.parametrize("imputer", IMPUTERS)
@pytest.mark.parametrize(
    "check",
    [
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_output_transform_pandas",
        "check_global_set_output_transform_polars",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
    ],
)
def test_the_checks_that_are_not_run_by_default(imputer, check):
    getattr(estimator_checks, check)("QuantumImputer", imputer)


def test_feature_names_in(penguins):
    # In place of check_dataframe_column_names_consistency, which forbids another column order.
    imputer = QuantumImputer().fit(penguins[SIZES])
    assert (imputer.feature_names_in_.dtype, imputer.feature_names_in_.tolist()) == (object, SIZES)
    with pytest.raises(ValueError, match="lacks 'bill_length_mm'"):
        imputer.transform(penguins[SIZES].add_prefix("other_"))
    imputer.fit(penguins[SIZES].to_numpy())
    assert not hasattr(imputer, "feature_names_in_")
    assert imputer.get_feature_names_out().tolist() == ["x0", "x1", "x2", "x3"]


@pytest.mark.parametrize(("output", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_set_output_keeps_values_and_names(penguins, as_table, output, kind):
    table = as_table(penguins)
    if isinstance(table, np.ndarray):
        table = penguins[SIZES].to_numpy()
    imputer = QuantumImputer(add_indicator=True).fit(table)
    expected = columns_of(imputer.transform(table))
    filled = imputer.set_output(transform=output).transform(table)
    assert isinstance(filled, kind)
    assert list(filled.columns) == imputer.get_feature_names_out().tolist()
    assert columns_of(filled) == expected


def test_set_output_keeps_dtypes_and_restores_the_order_at_fit(penguins):
    imputer = QuantumImputer().fit(penguins)
    expected = imputer.transform(penguins)
    shuffled = penguins.iloc[:, ::-1].assign(extra=1)
    with config_context(transform_output="pandas"):
        for table in (shuffled, pl.from_pandas(shuffled)):
            pd.testing.assert_frame_equal(imputer.transform(table), expected)


def test_indicators_are_those_of_simple_imputer(penguins):
    table = penguins[["year", *SIZES]]
    ours, theirs = (kind(add_indicator=True).fit(table) for kind in (QuantumImputer, SimpleImputer))
    assert ours.get_feature_names_out().tolist() == theirs.get_feature_names_out().tolist()
    assert np.array_equal(ours.transform(table).iloc[:, 5:], theirs.transform(table)[:, 5:])


def test_in_a_searched_pipeline(penguins):
    encode = make_column_transformer((OneHotEncoder(), ["sex"]), (StandardScaler(), SIZES))
    pipeline = make_pipeline(QuantumImputer(), encode, LogisticRegression())
    search = GridSearchCV(pipeline, {"quantumimputer__max_gates": [None, 20]}, cv=2)
    assert search.fit(penguins[["sex", *SIZES]], penguins["species"]).best_score_ > 0.95


def test_in_a_column_transformer(penguins):
    chosen = ["sex", *SIZES]
    transformer = make_column_transformer(
        (QuantumImputer(), chosen), remainder="passthrough", verbose_feature_names_out=False
    )
    filled = transformer.set_output(transform="pandas").fit_transform(penguins)
    pd.testing.assert_frame_equal(filled[chosen], QuantumImputer().fit_transform(penguins[chosen]))


def test_clone_and_pickle(penguins):
    options = {"kinds": {"year": [2007, 2008, 2009]}, "bounds": {"body_mass_g": (0, 3000)}}
    imputer = QuantumImputer(**options)
    expected = imputer.fit_transform(penguins)
    assert expected["body_mass_g"][3] == 3000
    for copy in (clone(imputer).fit(penguins), pickle.loads(pickle.dumps(imputer))):
        assert copy.get_params() == imputer.get_params()
        pd.testing.assert_frame_equal(copy.transform(penguins), expected, check_exact=True)


@pytest.mark.parametrize("name", ["schema", "to_pandas"])
def test_no_column_name_confuses_set_output(name, as_table):
    table = pd.DataFrame({name: [1.0, 2, np.nan, 4], "b": [2.0, 4, 6, 8]})
    filled = QuantumImputer().set_output(transform="pandas").fit_transform(as_table(table))
    assert isinstance(filled, pd.DataFrame)
    assert filled.notna().all(axis=None)


def test_a_pickle_is_the_model_file_and_names_no_private_module(penguins, tmp_path):
    imputer = QuantumImputer(random_state=np.random.RandomState(1)).set_output(transform="pandas")
    imputer.fit(penguins).save(tmp_path / "model.qic")
    pickled = pickle.dumps(imputer)
    assert (tmp_path / "model.qic").read_bytes() in pickled
    assert b"qimpute." not in pickled
    again = pickle.loads(pickled)
    assert isinstance(again.random_state, np.random.RandomState)
    pd.testing.assert_frame_equal(
        again.transform(pl.from_pandas(penguins)), imputer.transform(pl.from_pandas(penguins))
    )
