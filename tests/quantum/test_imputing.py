import sys

import numpy as np
import pandas as pd
import pytest
import qiskit_ibm_runtime
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import binomtest

from qimpute import Backend, QimputeError, QuantumImputer, multiple_impute
from qimpute.cli.backend_options import backend_from
from qimpute.cli.main import main


@pytest.fixture(scope="module")
def table(penguins_path):
    table = pd.read_csv(penguins_path)[["species", "sex", "body_mass_g", "bill_length_mm"]].dropna()
    table.loc[table.index[5::45], "species"] = np.nan
    table.loc[table.index[9::45], "body_mass_g"] = np.nan
    return table


def assert_close_to_closed_form(imputer, table, backend, grams):
    exact, measured = imputer.transform(table), imputer.transform(table, backend=backend)
    pd.testing.assert_frame_equal(measured.where(table.notna()), table)
    assert (measured.species != exact.species).sum() <= 1
    assert 0 < abs(measured.body_mass_g - exact.body_mass_g).max() < grams


@pytest.mark.parametrize("folded", [False, True])
def test_wide_circuits_fill_within_shot_noise(table, folded):
    # An angle's standard error is 1 / (2 sqrt(shots)), and pi/4 spans the column's 3600 g.
    standard_error = 3600 / (np.pi / 4) / (2 * np.sqrt(512))
    imputer = QuantumImputer(max_gates=80).fit(table)
    assert_close_to_closed_form(
        imputer, table, backend_from("aer", 512, folded, 0), 4 * standard_error
    )


def test_filling_on_a_fake_device(table):
    small = QuantumImputer(max_qubits=4, max_gates=6).fit(table)
    runtime = Backend(qiskit_ibm_runtime.SamplerV2(FakeManilaV2()), random_state=0)
    for backend in runtime, backend_from("fake_manila", None, False, 0):
        assert_close_to_closed_form(small, table, backend, 600)
    with pytest.raises(QimputeError, match="max_qubits=5"):
        QuantumImputer().fit(table).transform(table, backend=runtime)


def test_draws_from_single_shots_follow_the_rate_and_differ_between_tables():
    table = pd.DataFrame({"coin": ["head", "tail", "tail", "tail", None] * 300, "x": [0, 1] * 750})
    backend = Backend(StatevectorSampler(seed=0), folded=True)
    first, second = (
        drawn.coin[table.coin.isna()] == "head"
        for drawn in multiple_impute(table, m=2, random_state=0, backend=backend)
    )
    assert binomtest(first.sum(), 300, 1 / 4).pvalue > 1e-4
    assert binomtest((first != second).sum(), 300, 3 / 8).pvalue > 1e-4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((None, 10, False), "Add --backend"), (("are", None, False), "ideal simulator, use aer")],
)
def test_bad_backend_options(arguments, message):
    with pytest.raises(QimputeError, match=message):
        backend_from(*arguments, seed=0)


def test_without_aer_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_aer", None)
    with pytest.raises(ImportError, match=r'pip install "qimpute\[qiskit\]"'):
        backend_from("aer", None, False, 0)


def test_fill_command_measures_on_a_simulator(table, tmp_path, capsys):
    table.to_csv(source := tmp_path / "table.csv", index=False)

    def fill(options):
        code = main(["fill", str(source), "-q", "-o", str(tmp_path / "out.csv"), *options.split()])
        return pd.read_csv(tmp_path / "out.csv").body_mass_g if code == 0 else None

    exact, measured = fill(""), fill("--backend aer --folded --shots 4096")
    assert 0 < abs(measured - exact).max() < 200
    assert fill("--backend fake_manila") is None
    assert "--max-qubits 5" in capsys.readouterr().err


def test_a_circuit_that_is_too_wide_is_refused_before_any_job():
    class Unused:
        def run(self, *pubs, **options):
            raise AssertionError("a job was sent")

    rng = np.random.default_rng(0)
    table = pd.DataFrame({"constant": "a", "x": rng.normal(size=60)})
    table["y"] = table.x + 0.1 * rng.normal(size=60)
    table.loc[0, ["constant", "y"]] = None
    imputer = QuantumImputer(kinds={"constant": "label"}).fit(table)
    with pytest.raises(QimputeError, match="max_qubits"):
        imputer.transform(table, backend=Backend(Unused(), qubits=3))


def test_a_whole_table_is_one_job_that_is_known_beforehand_and_paid_for_once(table, tmp_path):
    imputer = QuantumImputer(max_qubits=4, max_gates=6).fit(table)

    def new_backend():
        return Backend(StatevectorSampler(), shots=64, record=tmp_path / "jobs.jsonl")

    workload = imputer.workload(table, backend := new_backend())
    assert not backend.jobs
    filled = imputer.transform(table, backend=backend)
    (job,) = backend.jobs
    n_circuits = sum(len(counts.inputs) for counts in job.counts)
    asked = [*imputer.circuits("species"), *imputer.circuits("body_mass_g")]
    assert [counts.circuit for counts in job.counts] == [circuit.target for circuit in asked]
    assert workload == (1, n_circuits, 64 * n_circuits)
    assert imputer.workload(table, new_backend()) == (0, 0, 0)
    pd.testing.assert_frame_equal(imputer.transform(table, backend=new_backend()), filled)


@pytest.mark.parametrize("command", ["fill", "draw -m 1"])
def test_commands_record_and_mitigate(command, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_csv("table.csv", index=False)
    line = f"{command} table.csv -q --backend aer --folded --mitigate --record jobs.jsonl --seed 0"
    assert main([*line.split(), "-o", "first.csv"]) == 0
    recorded = (tmp_path / "jobs.jsonl").read_text()
    assert "calibration" in recorded
    assert main([*line.split(), "-o", "second.csv"]) == 0
    assert main([*line.split(), "-o", "jobs.jsonl"]) != 0
    assert (tmp_path / "jobs.jsonl").read_text() == recorded
    assert (tmp_path / "first.csv").read_text() == (tmp_path / "second.csv").read_text()
