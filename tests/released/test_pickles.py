"""Objects that a release pickled still load. The files here are never regenerated."""

import gzip
import pickle
from pathlib import Path

import joblib
import pandas as pd
import pytest

from qimpute import Circuit, QuantumImputer

HERE = Path(__file__).parent


def table():
    rows = pd.read_parquet(HERE / "version-2-input.parquet")
    # Labels that a model file keeps only as text.
    return rows.assign(pair=rows["label"].astype(object).map(lambda label: (label, 1), "ignore"))


@pytest.mark.parametrize("name", ["adaptive", "budget"])
def test_a_pickled_imputer_gives_the_fills_it_gave(name):
    imputer = joblib.load(HERE / f"pickled-{name}.joblib")
    assert type(imputer) is QuantumImputer
    filled = imputer.transform(table())
    assert all(type(pair) is tuple for pair in imputer.transform(table().assign(pair=None))["pair"])
    expected = pd.read_parquet(HERE / f"pickled-{name}.parquet")
    pd.testing.assert_frame_equal(
        filled.astype({"pair": str}), expected, rtol=1e-9, check_dtype=False
    )
    assert imputer.max_qubits == (6 if name == "budget" else None)
    assert [decision.column for decision in imputer.decisions_] == ["tag", "site"]
    assert list(imputer.feature_names_in_) == list(table().columns)


def test_other_pickled_objects_load():
    unfitted, circuit, pooled, fit = pickle.loads(
        gzip.decompress((HERE / "pickled-others.gz").read_bytes())
    )
    assert unfitted.get_params() == QuantumImputer(max_gates=8, columns=["float"]).get_params()
    assert unfitted.fit(table()).circuits("float")[0].n_gates <= 8
    assert circuit == Circuit.linear(2, [0.1, 0.2, 0.3])
    assert "OPENQASM" in circuit.to_qasm()
    assert pooled.estimate == 1.5
    assert fit.circuit.probabilities() == pytest.approx([0.2, 0.7], abs=1e-4)
