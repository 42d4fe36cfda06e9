"""`qimpute export`, judged by a reader that has only the files and the manual."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from json_reader import export, fill, first_pass_of, p1, plain_rows
from qiskit import qasm3
from qiskit.quantum_info import Statevector

from qimpute import QuantumImputer
from qimpute.cli.main import main


@pytest.fixture(scope="module")
def table(penguins_path):
    table = pd.read_csv(penguins_path).drop(columns=["bill_depth_mm"]).dropna()
    sizes = ["small", "medium", "large"]
    table["size"] = pd.qcut(table.pop("flipper_length_mm"), 3, labels=sizes)
    table["seen"] = pd.Timestamp("2007") + pd.to_timedelta(
        table.body_mass_g // 40 + table.pop("year"), "D"
    )
    return table.mask(np.random.default_rng(0).random(table.shape) < 0.2)


@pytest.mark.parametrize(
    ("options", "is_wide"),
    [
        ({}, False),
        ({}, True),
        ({"max_qubits": 6, "max_gates": 16}, False),
        ({"ansatz": "quadratic", "max_qubits": 5}, False),
    ],
)
def test_the_json_alone_reproduces_the_fills(table, options, is_wide, tmp_path, monkeypatch):
    if is_wide:
        monkeypatch.setattr("qimpute.fitting.screening.MAX_FEATURES", 4)
        monkeypatch.setattr("qimpute.fitting.screening._MAX_BLOCK_FEATURES", 2)
    imputer = QuantumImputer(**options).fit(table)
    imputer.save(model := tmp_path / "model.qic")
    rows, filled = plain_rows(table[::5]), plain_rows(imputer.transform(table[::5]))
    files = {column: json.loads(export(model, column).read_text()) for column in table}
    for column, file in files.items():
        first_pass = first_pass_of(model, file)
        gaps = [at for at, row in enumerate(rows) if row[column] is None]
        assert len(gaps) > 4
        found = [fill(file, first_pass, rows[at], files) for at in gaps]
        assert found == pytest.approx([filled[at][column] for at in gaps])
        for at in (at for at in gaps if [*rows[at].values()].count(None) == 1):
            assert fill(file, first_pass, rows[at]) == pytest.approx(filled[at][column])


def test_a_version_1_model_needs_no_refining(tmp_path):
    saved = Path(__file__).parents[1] / "released"
    model = shutil.copy(saved / "version-1-adaptive.qic", tmp_path)
    rows = plain_rows(pd.read_parquet(saved / "version-1-input.parquet"))
    expected = pd.read_parquet(saved / "version-1-adaptive.parquet")["float"]
    file = json.loads(export(model, "float").read_text())
    first_pass = first_pass_of(model, file)
    gaps = [at for at, row in enumerate(rows) if row["float"] is None]
    assert [fill(file, first_pass, rows[at]) for at in gaps] == pytest.approx(
        [*expected.iloc[gaps]]
    )


def test_the_first_pass_names_the_columns_that_refine_it(tmp_path):
    x = np.linspace(-1, 1, 200)
    QuantumImputer().fit(pd.DataFrame({"x": x, "curve": np.exp(4 * x)})).save(
        model := tmp_path / "m.qic"
    )
    text = export(model, "x", "--first-pass", name="out.txt").read_text()
    assert '"curve"' in text.partition("REFINING")[2]


@pytest.fixture(scope="module")
def small(penguins_path, tmp_path_factory):
    """A saved model whose names and labels try to end a comment."""
    table = pd.read_csv(penguins_path).rename(columns={"island": "is*/\nreset q;"})
    table["species"] += "\u2028\nreset q; /*"
    imputer = QuantumImputer(max_qubits=5, max_gates=10).fit(table)
    imputer.save(path := tmp_path_factory.mktemp("model") / "small.qic")
    return imputer, path


@pytest.mark.parametrize("options", [(), ("--lowered",)])
def test_one_qasm_file_holds_every_circuit_of_a_column(small, options):
    imputer, model = small
    text = export(model, "species", "--hadamard", *options, name="out.qasm").read_text("utf-8")
    names = [json.loads(name) for name in re.findall(r'^// q\[\d+\]: (".*")', text, re.MULTILINE)]
    loaded = qasm3.loads(text)
    assert "reset" not in loaded.count_ops()
    for circuit in imputer.circuits("species"):
        qubits = [names.index(name) for name in (*circuit.inputs, circuit.target)]
        ones = Statevector(loaded).probabilities(qubits).reshape(2, -1)[1]
        np.testing.assert_allclose(ones * len(ones), circuit.probabilities(), rtol=0, atol=1e-9)


def test_one_circuit_with_its_row_prepared_and_measured(small):
    imputer, model = small
    circuit = imputer.circuits("species")[1]
    bits = "1".ljust(circuit.n_inputs, "0")
    path = export(model, "species", "--circuit", "1", "--bits", bits, "--measure", name="out.qasm")
    expected = circuit.to_qasm(bits=list(map(int, bits)), measure=True)
    assert path.read_text("utf-8").endswith(expected.partition("\n\n")[2])


def test_words_drawings_and_cost(small):
    imputer, model = small
    (circuit,) = imputer.circuits("body_mass_g")
    rules = export(model, "body_mass_g", name="out.txt").read_text("utf-8")
    assert circuit.describe() in rules
    assert "value = 2700" in rules
    assert circuit.draw() in export(model, "body_mass_g", "--format", "diagram").read_text("utf-8")
    assert export(model, "body_mass_g", name="out.png").read_bytes().startswith(b"\x89PNG")
    cost = export(model, "body_mass_g", "--format", "cost", "--device", "fake_manila").read_text()
    assert cost.split()[-3:] == list(map(str, circuit.cost("fake_manila", lowered=True)))


def test_the_first_pass_is_explained_and_runs_in_a_consumer(penguins, tmp_path):
    QuantumImputer().fit(penguins[["sex", "body_mass_g"]]).save(model := tmp_path / "model.qic")
    assert "--first-pass" in export(model, "sex", name="out.qasm").read_text()
    path = export(model, "sex", "--first-pass", "--circuit", "1", name="out.qasm")
    assert "circuit 1: sets register 1" in path.read_text()
    (circuit,) = json.loads(export(model, "sex", "--first-pass", "--circuit", "1").read_text())[
        "circuits"
    ]
    loaded = qasm3.loads(path.read_text())
    found = Statevector(loaded).probabilities([loaded.num_qubits - 1])[1]
    assert found == pytest.approx(p1(circuit, [0] * loaded.num_qubits), abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--column sexx", "Did you mean 'sex'"),
        ("--column sex --circuit 1", "from 0 to 0"),
        ("--column sex --format docx", "one of qasm"),
        ("--column sex --format rules --measure", "only to qasm"),
        ("--column sex --bits 2", "bits"),
        ("--column sex --first-pass", "need no first pass"),
        ("--column sex --format cost --device fake_armonk", "max_qubits=1"),
    ],
)
def test_bad_requests_leave_no_file(small, options, message, tmp_path, capsys):
    assert main(["export", str(small[1]), "-o", str(tmp_path / "out"), *options.split()]) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
