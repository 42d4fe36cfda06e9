"""`qimpute export --data FILE --row N`, replayed in Qiskit."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from json_reader import export, p1
from qiskit import qasm3, transpile
from qiskit.quantum_info import Statevector
from samples import panel_table, with_gaps

from qimpute import QuantumImputer, load
from qimpute.cli.main import main


@pytest.fixture(scope="module")
def small(penguins_path, tmp_path_factory):
    model = tmp_path_factory.mktemp("row") / "small.qic"
    assert main(["fit", str(penguins_path), "-o", str(model), "--max-qubits", "6", "-q"]) == 0
    return model


def row_flags(path, row):
    return "--data", str(path), "--row", str(row)


def replayed(text, n_targets):
    circuit = transpile(qasm3.loads(text), basis_gates=["u", "cx"])
    targets = range(circuit.num_qubits - n_targets, circuit.num_qubits)
    return [Statevector(circuit).probabilities([target])[1] for target in targets]


@pytest.mark.parametrize("flags", [(), ("--lowered",)])
@pytest.mark.parametrize("row", [1, 4, 200, 344])
def test_qiskit_gives_the_rows_chances(small, penguins, penguins_path, row, flags):
    path = export(small, "species", *row_flags(penguins_path, row), *flags, name="row.qasm")
    shares, imputer = replayed(path.read_text(), 2), load(small)
    assert shares == pytest.approx(list(map(float, re.findall(r"p = (\S+)\n", path.read_text()))))
    chances = imputer.predict_proba(penguins, "species").iloc[row - 1]
    asked = re.findall(r"[A-Z]\w+", imputer.circuits("species")[0].target)
    assert shares[0] == pytest.approx(chances[asked].sum())
    assert imputer.decode("species", np.c_[shares]).tolist() == [chances.idxmax()]


def test_a_number_comes_out_as_fill_writes_it(small, penguins, tmp_path):
    penguins.loc[299, "body_mass_g"] = -1
    penguins.iloc[:, ::-1].to_csv(data := tmp_path / "in.csv", sep=";", decimal=",", index=False)
    marker = "--missing", "body_mass_g=-1,0"
    path = export(small, "body_mass_g", *row_flags(data, 300), *marker, name="row.qasm")
    filled = tmp_path / "out.parquet"
    assert main(["fill", str(data), "--model", str(small), "-o", str(filled), *marker]) == 0
    (fill,) = load(small).decode("body_mass_g", replayed(path.read_text(), 1))
    assert fill == pd.read_parquet(filled).body_mass_g[299] > 0


def test_a_cell_that_cannot_be_read_is_named(small, penguins, tmp_path, capsys):
    table = penguins.astype({"body_mass_g": object})
    table.loc[0, "body_mass_g"] = "heavy"
    table.to_csv(data := tmp_path / "in.csv", index=False)
    export(small, "sex", *row_flags(data, 1))
    assert "'heavy'" in capsys.readouterr().err


def test_json_drawings_and_one_circuit(small, penguins, penguins_path):
    flags = *row_flags(penguins_path, 200), "--circuit", "1"
    file = json.loads(export(small, "species", *flags).read_text())
    bits = load(small).encode(penguins, "species")[1][199]
    assert file["row"]["bits"] == bits.tolist()
    assert file["row"]["p"] == [pytest.approx(p1(file["circuits"][0], bits))]
    drawing = export(small, "species", *flags, "--format", "diagram").read_text("utf-8")
    flipped = re.findall(r"q(\d) +─+⊕", drawing.partition("\n\n")[0])
    assert list(map(int, flipped)) == np.flatnonzero(bits).tolist() != []
    assert export(small, "species", *flags, name="row.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("is_large", [False, True])
def test_a_row_sees_its_neighbours_in_the_file(is_large, tmp_path, monkeypatch):
    table = with_gaps(panel_table(20, 12), columns=["level", "dose"])
    if is_large:
        monkeypatch.setattr("qimpute.cli.neighbours.MAX_UNSORTED_CELLS", 0)
        monkeypatch.setattr("qimpute.fills.in_order.MARGIN", 12)
    else:
        table = table.sample(frac=1, random_state=0, ignore_index=True)
    table.to_parquet(data := tmp_path / "in.parquet")
    imputer = QuantumImputer(group="patient", time="day", columns=["level"]).fit(table)
    imputer.save(model := tmp_path / "model.qic")
    for row in np.flatnonzero(table.level.isna())[[0, 20, -1]]:
        file = json.loads(export(model, "level", *row_flags(data, row + 1)).read_text())
        (fill,) = imputer.decode("level", [p1(file["circuits"][0], file["row"]["bits"])])
        assert fill == pytest.approx(imputer.transform(table).level[row])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--row 4", "--data FILE --row N"),
        ("--data in.csv", "--data FILE --row N"),
        ("--data in.csv --row 345", "has 344"),
        ("--data in.csv --row 0", "--row"),
        ("--data absent.csv --row 1", "absent.csv"),
        ("--data few.csv --row 1", "no column 'island'"),
        ("--data in.csv --row 4 --bits 00000", "--bits"),
        ("--data in.csv --row 4 --hadamard", "--hadamard"),
        ("--data in.csv --row 4 --first-pass", "--first-pass"),
        ("--data in.csv --row 4 --format cost", "only to qasm, json"),
        ("--data in.csv --row 4 --kind sex=label", "saved model"),
        ("--data in.csv --row 4 --format qasm -o in.csv", "also an input"),
        ("--missing x", "Add --data"),
        ("--all-rules", "--all-rules does not apply"),
    ],
)
def test_refusals(small, penguins, flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    penguins.to_csv("in.csv", index=False)
    penguins.drop(columns="island").to_csv("few.csv", index=False)
    assert main(["export", str(small), "--column", "sex", *flags.split()]) != 0
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out
