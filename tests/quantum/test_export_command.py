"""`qimpute export`, judged by a reader that has only the files and the manual."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit import qasm3
from qiskit.quantum_info import Statevector

from qimpute import QuantumImputer
from qimpute.cli.main import main


def export(model, column, *options, name="out.json"):
    path = Path(model).with_name(name)
    assert main(["export", str(model), "--column", column, "-o", str(path), *options]) == 0
    return path


def p1(circuit, bits):
    angle = circuit["angles"][0]
    for gate, turn in zip(circuit["gates"], circuit["angles"][1:], strict=True):
        angle = (np.pi / 2 - angle if all(bits[at] == v for at, v in gate) else angle) + turn
    return np.sin(angle) ** 2


def position(p):
    return (np.arcsin(np.sqrt(p)) - np.pi / 8) / (np.pi / 4)


def register(share, digits):
    return round(min(max(share, 0), 1) * (2**digits - 1))


def number_register(column, value):
    return register((value - column["low"]) / (column["high"] - column["low"]), column["digits"])


def estimates(file, row):
    entries, columns = file["first_pass"]["registers"], file["columns"]
    values = []
    for entry in entries:
        cell = row[entry["column"]]
        if cell is None:
            values.append(entry["start"])
        elif "one_of" in entry:
            values.append(register(cell in entry["one_of"], entry["digits"]))
        else:
            values.append(number_register(columns[entry["column"]], cell))
    for group in {entry["group"] for entry in entries}:
        for _ in range(file["first_pass"]["max_sweeps"]):
            moved = 0
            for circuit in file["circuits"]:
                k = circuit["sets_register"]
                if entries[k]["group"] == group and row[entries[k]["column"]] is None:
                    bits = [values[i["register"]] >> i["digit"] & 1 for i in file["inputs"]]
                    new = register(position(p1(circuit, bits)), entries[k]["digits"])
                    moved = max(moved, abs(new - values[k]) / (2 ** entries[k]["digits"] - 1))
                    values[k] = new
            if moved <= file["first_pass"]["tolerance"]:
                break
    found = {}
    for name, column in columns.items():
        own = [(v, e) for v, e in zip(values, entries, strict=True) if e["column"] == name]
        n = sum(value > (2 ** entry["digits"] - 1) / 2 for value, entry in own)
        if "labels" not in column:
            found[name] = own[0][0]
        elif own[0][1]["cumulative"]:
            found[name] = own[n - 1][1]["one_of"][0] if n else column["labels"][0]
        else:
            found[name] = max(own, key=lambda pair: pair[0])[1]["one_of"][0] if n else None
    return found


def input_bit(entry, columns, row, estimated):
    name = entry["column"]
    cell, by_register = row[name], "digit" in entry or "register_range" in entry
    if cell is None and entry["estimated"]:
        cell = estimated[name]
    elif cell is not None and by_register:
        cell = number_register(columns[name], cell)
    if cell is None:
        return entry["if_missing"]
    if "digit" in entry:
        return cell >> entry["digit"] & 1
    if by_register:
        return entry["register_range"][0] <= cell <= entry["register_range"][1]
    if "one_of" in entry:
        return cell in entry["one_of"]
    above, at_most = entry["above"], entry["at_most"]
    return (above is None or cell > above) and (at_most is None or cell <= at_most)


def refined(estimated, refinement, files, row):
    for _ in range(refinement["rounds"]):
        before, estimated = estimated, dict(estimated)
        for name in (name for name in refinement["columns"] if row[name] is None):
            inputs, columns, (circuit,) = (
                files[name][k] for k in ("inputs", "columns", "circuits")
            )
            bits = [input_bit(entry, columns, row, before) for entry in inputs]
            new = register(position(p1(circuit, bits)), columns[name]["digits"])
            estimated[name] = round(before[name] + refinement["share"] * (new - before[name]))
    return estimated


def fill(file, first_pass, row, refining_files=None):
    estimated = estimates(first_pass, row) if first_pass else {}
    if refining_files and first_pass and (refinement := first_pass["first_pass"]["refinement"]):
        estimated = refined(estimated, refinement, refining_files, row)
    bits = [input_bit(entry, file["columns"], row, estimated) for entry in file["inputs"]]
    column = file["columns"][file["column"]]
    if "labels" not in column:
        low, step = column["low"], column["step"]
        value = low + position(p1(file["circuits"][0], bits)) * (column["high"] - low)
        value = min(max(value, column["floor"]), column["ceiling"])
        return low + step * round((value - low) / step) if step else value

    def best(branch):
        if "label" in branch:
            return 1, branch["label"]
        circuit = file["circuits"][branch["circuit"]]
        p, (zero, first), (one, second) = (
            p1(circuit, bits),
            *map(best, (circuit["if_0"], circuit["if_1"])),
        )
        return max((zero * (1 - p), first), (one * p, second))

    return best({"circuit": 0})[1]


def plain_rows(table):
    cells = table.astype(object).where(table.notna(), None)
    return [
        {name: getattr(cell, "value", cell) for name, cell in row.items()}
        for row in cells.to_dict("records")
    ]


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
        monkeypatch.setattr("qimpute.fitting.screening._MAX_GROUP_FEATURES", 2)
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


def first_pass_of(model, file):
    if any(entry["estimated"] for entry in file["inputs"]):
        return json.loads(export(model, file["column"], "--first-pass").read_text())
    return None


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
    assert rules.count("\n  [") == circuit.n_inputs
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
