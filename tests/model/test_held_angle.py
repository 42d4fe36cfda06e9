"""Nothing turns back beyond the observed rows, and what holds the angle is exported exactly."""

import json

import numpy as np
import pandas as pd
import pytest
from json_reader import export, fill, first_pass_of, input_bit, plain_rows, position
from qiskit.quantum_info import Statevector
from qiskit_aer.primitives import SamplerV2
from scipy.special import expit

from qimpute import Backend, QimputeError, QuantumImputer, multiple_impute
from qimpute.bits.readout import Hold
from qimpute.model import column_model

pytestmark = pytest.mark.filterwarnings("ignore::qimpute.errors.InferenceWarning")

RNG = np.random.default_rng(0)
X = RNG.uniform(0, 100, 1500)
TABLE = pd.DataFrame(
    {
        "x": X,
        "number": np.where(X < 20, X + RNG.normal(size=1500), np.nan),
        "answer": np.where(X < 20, np.where(RNG.random(1500) < expit(X - 10), "yes", "no"), None),
    }
)
PLACED = TABLE.assign(site=np.arange(1500) % 50, day=np.arange(1500))
OPTIONS = {"bounds": {"number": (0, 200)}, "predictors": {"number": ["x"], "answer": ["x"]}}
FAR = X > 30


def assert_follows_the_trend(table, tolerance=0.25):
    assert np.mean(table.answer[FAR] == "yes") > 0.95
    assert np.mean(np.abs(table.number / X - 1)[FAR] < tolerance) > 0.95


@pytest.mark.parametrize(
    "options",
    [{}, {"max_qubits": 8}, {"max_gates": 24}, {"group": "site"}, {"time": "day"}],
    ids=str,
)
def test_fills_chances_quantiles_and_draws_keep_to_a_trend(options):
    imputer = QuantumImputer(**OPTIONS, **options).fit(PLACED)
    assert_follows_the_trend(imputer.transform(PLACED))
    assert imputer.predict_proba(PLACED, "answer").yes[FAR].min() > 0.9
    medians = imputer.predict_quantiles(PLACED, "number", [0.5])[0.5]
    np.testing.assert_allclose(medians[FAR], X[FAR], rtol=0.25)
    assert_follows_the_trend(imputer.draw(PLACED, 1)[0])
    assert_follows_the_trend(multiple_impute(PLACED, 1, sweeps=2, **OPTIONS, **options)[0])


def test_a_backend_measures_the_same_trend():
    backend = Backend(SamplerV2(), shots=4096, folded=True, random_state=0)
    imputer, rows = QuantumImputer(**OPTIONS).fit(TABLE), TABLE[FAR][:8]
    filled = imputer.transform(rows, backend=backend)
    assert (filled.answer == "yes").all()
    np.testing.assert_allclose(filled.number, rows.x, rtol=0.15)


@pytest.mark.parametrize(
    "patch",
    [
        (Hold, "excess", lambda hold, angles: 0 * angles),
        (column_model, "gain_for", lambda reach: 1.0),
    ],
)
def test_without_the_excess_or_the_gain_circuits_turn_back(patch, monkeypatch):
    monkeypatch.setattr(*patch)
    imputer = QuantumImputer(**OPTIONS).fit(TABLE)
    filled = imputer.transform(TABLE, backend=lambda circuit, bits: circuit.probabilities(bits))
    with pytest.raises(AssertionError):
        assert_follows_the_trend(filled)


def test_extreme_rows_do_not_flatten_the_others():
    x = np.random.default_rng(0).standard_t(2, 4000)
    table = pd.DataFrame({"x": x, "y": np.random.default_rng(1).random(4000) < expit(4 * x)})
    grid = pd.DataFrame({"x": [-20, -0.4, 0.4, 20], "y": None})
    chances = QuantumImputer(scales={"x": "linear"}).fit(table).predict_proba(grid, "y")[True]
    np.testing.assert_allclose(chances, expit(4 * grid.x), atol=0.08)


def test_an_ansatz_that_cannot_hold_gets_a_remark():
    imputer = QuantumImputer(ansatz="linear", **OPTIONS).fit(TABLE)
    assert any("linear ansatz may turn back" in str(it) for it in imputer.decisions_)


@pytest.mark.parametrize("column", ["number", "answer"])
def test_qiskit_and_the_json_give_the_far_fills(column, tmp_path):
    rows = TABLE[FAR][:6]
    small = QuantumImputer(max_qubits=9, **OPTIONS).fit(TABLE)
    [circuit], [bits] = small.circuits(column), small.encode(rows, column)
    states = (Statevector(circuit.to_qiskit(bits=row)) for row in bits)
    shares = [state.probabilities([circuit.n_inputs])[1] for state in states]
    assert small.decode(column, [shares]).tolist() == pytest.approx(
        small.transform(rows)[column].tolist()
    )

    imputer = QuantumImputer(**OPTIONS).fit(TABLE)
    imputer.save(model := tmp_path / "model.qic")
    file = json.loads(export(model, column).read_text())
    found = [fill(file, first_pass_of(model, file), row) for row in plain_rows(rows)]
    assert found == pytest.approx(imputer.transform(rows)[column].tolist())


def test_the_spread_qubit_is_exported(tmp_path, capsys):
    x, noise = np.random.default_rng(0).normal(size=(2, 3000))
    table = pd.DataFrame({"side": np.where(x > 0, "wide", "narrow"), "z": noise[::-1]})
    table["y"] = 5 * table.z + np.where(x > 0, 2, 0.5) * noise
    imputer = QuantumImputer().fit(table)
    imputer.save(model := tmp_path / "model.qic")
    file = json.loads(export(model, "y", "--spread").read_text())
    rows = pd.DataFrame({"side": ["wide", "narrow"], "z": 0.0, "y": np.nan})
    [circuit], [wired] = file["circuits"], imputer.circuits("y", spread=True)
    bits = [
        [input_bit(it, file["columns"], row, {}) for it in file["inputs"]]
        for row in plain_rows(rows)
    ]
    np.testing.assert_array_equal(bits, imputer.encode(rows, "y", spread=True)[0])
    assert circuit["angles"] == wired.angles.tolist()
    wide, narrow = (np.exp(4 * np.pi * (position(circuit, row) - 0.5)) for row in bits)
    widths = np.diff(imputer.predict_quantiles(rows, "y", [0.1, 0.9])).ravel()
    assert wide / narrow == pytest.approx(widths[0] / widths[1], rel=0.02)
    assert wide / narrow == pytest.approx(4, rel=0.3)
    assert "scales a row's residuals" in export(model, "y", "--spread", name="a.qasm").read_text()
    with pytest.raises(QimputeError, match="'side' has no spread"):
        imputer.circuits("side", spread=True)


def test_the_choice_of_a_spike_is_exported(tmp_path):
    table = pd.DataFrame({"x": X, "hours": np.where(X < 40, 0, X + RNG.normal(size=1500))})
    QuantumImputer().fit(table).save(model := tmp_path / "model.qic")
    chooser, widening = json.loads(export(model, "hours", "--spread").read_text())["circuits"]
    assert chooser["if_0"] == {"part": "0"}
    assert chooser["if_1"]["part"] == widening["widens"]["part"]
    assert '0 leads to "0"' in export(model, "hours", "--spread", name="a.txt").read_text()
