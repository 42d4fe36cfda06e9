"""The fills are what the exported gate lists give when they are run gate by gate."""

import operator
import re

import numpy as np
import pandas as pd
import pytest
from oracles import simulate
from samples import mixed_table, with_gaps

from qimpute import QuantumImputer
from qimpute.bits.encoding import EncodedRows
from qimpute.circuit.gates import ansatz_gates
from qimpute.model import first_pass
from qimpute.model.table_model import REFINING_ROUNDS, REFINING_SHARE
from qimpute.model.table_rows import TableRows
from qimpute.tables.frames import as_frame

TABLE = with_gaps(mixed_table())
SETTINGS = [
    {},
    {"max_qubits": 6},
    {"max_qubits": 12},
    {"max_gates": 9},
    {"max_gates": 400},
    {"ansatz": "linear"},
    {"ansatz": "quadratic"},
    {"ansatz": "exponential", "max_qubits": 5},
]


@pytest.fixture(scope="module", params=SETTINGS, ids=str)
def imputer(request):
    return QuantumImputer(**request.param).fit(TABLE)


def position_read_from(probability, program):
    return 0.5 + program.gain * (np.arcsin(np.sqrt(probability)) - np.pi / 4) / (np.pi / 4)


def signals_by_simulation(imputer, table):
    """The rows as the final circuits see them, after simulating the first pass and refining."""
    model = imputer._fitted.model
    cells = as_frame(table).all_cells()
    columns = model.plan.columns
    rows = EncodedRows(columns, {at: column.values(cells[at]) for at, column in columns.items()})
    for group in model.blocks:
        registers, gaps = rows.stacked(group.members)
        gaps, tops = gaps[:, group.first_pass.owners], group.first_pass.tops
        registers = np.where(gaps, group.first_pass.starts, registers)
        programs, moving = model.first_pass_circuits(group), np.ones(len(table), dtype=bool)
        for _ in range(first_pass.MAX_SWEEPS):
            before = registers.copy()
            for feature, program in enumerate(programs):
                active = moving & gaps[:, feature]
                read = position_read_from(
                    simulate(program.circuit, program.bits(registers[active])), program
                )
                registers[active, feature] = np.rint(read.clip(0, 1) * tops[feature])
            moving &= (np.abs(registers - before) > first_pass.TOLERANCE * tops).any(axis=1)
            if not moving.any():
                break
        for at, line in zip(
            group.members, group.read_back(rows, registers, slice(None)), strict=True
        ):
            rows.completed(at)[:] = line
    for _ in range(REFINING_ROUNDS):
        before = rows.copy()
        for at in model.refined:
            gaps = np.flatnonzero(rows.observed(at) < 0)
            [ones] = readings(imputer, before, columns[at].name, gaps)
            new = np.rint(
                position_read_from(ones, *model.wired_circuits(at)).clip(0, 1) * columns[at].top
            )
            old = before.completed(at)[gaps]
            rows.completed(at)[gaps] = np.rint(old + REFINING_SHARE * (new - old))
    return rows


def readings(imputer, rows, name, at):
    position = imputer._fitted.model.plan.target(name)
    signals = rows.signals(imputer._fitted.model.models[position].sources, at)
    programs = imputer._fitted.model.wired_circuits(position)
    assert [program.circuit for program in programs] == imputer.circuits(name)
    return [simulate(program.circuit, program.bits(signals)) for program in programs]


def label_probabilities(model, ones):
    probabilities, mass = {}, {0: 1.0}
    for qubit, branches in enumerate(model.tree):
        for branch, share in zip(branches, (1 - ones[qubit], ones[qubit]), strict=True):
            if branch < 0:
                probabilities[model.column.levels[~branch]] = mass[qubit] * share
            else:
                mass[branch] = mass[qubit] * share
    return pd.DataFrame(probabilities)


def test_gate_by_gate_gives_the_fills_and_probabilities_of_every_kind(imputer):
    filled, rows = imputer.transform(TABLE), signals_by_simulation(imputer, TABLE)
    assert set(imputer.kinds_.values()) == {
        "float",
        "integer",
        "binary",
        "label",
        "ordered",
        "date",
    }
    for name, kind in imputer.kinds_.items():
        gaps = np.flatnonzero(TABLE[name].isna())
        ones, fills = readings(imputer, rows, name, gaps), filled[name].iloc[gaps]
        if kind in ("binary", "label", "ordered"):
            expected = label_probabilities(
                imputer._fitted.model.models[imputer._fitted.model.plan.target(name)], ones
            )
            returned = imputer.predict_proba(TABLE, name).iloc[gaps]
            np.testing.assert_allclose(
                returned, expected.reindex(columns=returned.columns), atol=1e-9
            )
            assert fills.tolist() == expected.idxmax(axis=1).tolist()
            continue
        low, high = TABLE[name].min(), TABLE[name].max()
        offsets, span = fills - low, high - low
        if kind == "date":
            offsets, span = offsets.dt.days, span.days
        [program] = imputer._fitted.model.wired_circuits(TABLE.columns.get_loc(name))
        expected = position_read_from(ones[0], program).clip(0, 1) * span
        expected = expected if kind == "float" else np.rint(expected)
        np.testing.assert_allclose(offsets.to_numpy(float), expected, atol=1e-8)


def test_every_circuit_keeps_to_the_budget_and_the_ansatz(imputer):
    model = imputer._fitted.model
    final = [circuit for name in TABLE for circuit in imputer.circuits(name)]
    first = [item.circuit for group in model.blocks for item in model.first_pass_circuits(group)]
    for circuit in final + first:
        assert circuit.n_qubits <= (imputer.max_qubits or np.inf)
        assert circuit.n_gates <= (imputer.max_gates or np.inf)
        assert {index for gate in circuit.gates for index, _ in gate} == set(
            range(circuit.n_inputs)
        )
        if imputer.ansatz != "adaptive":
            assert circuit.gates == ansatz_gates(imputer.ansatz, circuit.n_inputs)


def test_even_small_circuits_beat_the_mean(imputer):
    truth, gaps = mixed_table()["float"], TABLE["float"].isna()
    error = (imputer.transform(TABLE)["float"] - truth)[gaps].pow(2).mean()
    assert error < 0.7 * (truth[gaps] - TABLE["float"].mean()).pow(2).mean()


def test_an_input_is_on_exactly_when_its_name_says_so():
    imputer = QuantumImputer().fit(TABLE)
    model, cells = imputer._fitted.model, dict(enumerate(as_frame(TABLE).all_cells()))
    rows, checked = np.arange(len(TABLE)), set()
    comparisons = {">": operator.gt, "<=": operator.le, ">=": operator.ge, "=": operator.eq}
    for position in model.models:
        signals = model.batch(TableRows(model.plan, cells), rows, {}).signals(position, rows)
        for program in model.wired_circuits(position):
            for name, bit in zip(program.circuit.inputs, program.bits(signals).T, strict=True):
                if name.endswith(" is missing"):
                    expected, symbol = TABLE[name.removesuffix(" is missing")].isna(), "missing"
                elif match := re.fullmatch(r"(\w+) (>=|>|<=|=) (.+)", name):
                    column, symbol, value = TABLE[match[1]], match[2], match[3]
                    if match[1] in ("float", "step", "integer"):
                        value = float(value)
                    elif match[1] == "binary":
                        value = value == "True"
                    expected = comparisons[symbol](column, value).fillna(False)
                else:
                    continue
                assert bit.tolist() == expected.tolist(), name
                checked.add(symbol)
    assert checked == {"missing", *comparisons}


def test_a_budget_keeps_the_most_useful_term():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.choice(["no", "yes"], (400, 6)), columns=[*"abcdef"])
    table["y"] = 5.0 * (table.d == "yes") + (table.b == "yes") + 0.1 * rng.normal(size=400)
    for budget, expected in (({"max_qubits": 2}, {"d"}), ({"max_gates": 4}, {"b", "d"})):
        [circuit] = QuantumImputer(columns=["y"], **budget).fit(table).circuits("y")
        assert {name[0] for name in circuit.inputs} == expected


def test_the_smallest_budget_gives_the_mean():
    imputer = QuantumImputer(max_qubits=1).fit(TABLE)
    fills = imputer.transform(TABLE)["float"][TABLE["float"].isna()]
    np.testing.assert_allclose(fills, TABLE["float"].mean())
