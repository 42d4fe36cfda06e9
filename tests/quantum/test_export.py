import json
import re
import sys

import numpy as np
import openqasm3
import pandas as pd
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import all_inputs, random_circuit, simulate
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime.fake_provider import FakeNairobiV2

from qimpute import Circuit, QimputeError, QuantumImputer, fit_distribution
from qimpute.quantum.program import program_of
from qimpute.quantum.qasm import to_qasm


def in_qiskit(circuit, **options):
    return Statevector(circuit.to_qiskit(**options)).probabilities()


def in_qasm(circuit, **options):
    return Statevector(qasm3.loads(circuit.to_qasm(**options))).probabilities()


def in_pennylane(circuit, **options):
    @qml.qnode(qml.device("default.qubit", wires=circuit.n_qubits))
    def node():
        circuit.to_pennylane(**options)()
        return qml.probs(range(circuit.n_qubits)[::-1])

    return node()


consumers = pytest.mark.parametrize("joint", [in_qiskit, in_qasm, in_pennylane])


def assert_all_rows_agree(joint, circuit, **options):
    p1 = joint(circuit, hadamard=True, **options).reshape(2, -1)[1] * 2**circuit.n_inputs
    np.testing.assert_allclose(p1, circuit.probabilities(), rtol=0, atol=1e-9)


@consumers
@settings(max_examples=10)
@given(st.integers(0, 10_000), st.integers(1, 5), st.integers(0, 8), st.booleans())
def test_consumers_agree_with_the_closed_form(joint, seed, n_inputs, n_gates, lowered):
    assert_all_rows_agree(joint, random_circuit(seed, n_inputs, n_gates), lowered=lowered)


@consumers
@pytest.mark.parametrize("lowered", [False, True])
def test_consumers_agree_on_long_rules_and_on_no_inputs(joint, lowered, rule_circuit):
    assert_all_rows_agree(joint, rule_circuit(1, 8, [0, 1, 2, 3, 6]), lowered=lowered)
    assert_all_rows_agree(joint, Circuit(0, [[]], [0.3, 0.5]), lowered=lowered)
    assert_all_rows_agree(joint, Circuit(2), lowered=lowered)


@consumers
def test_one_rows_bits_are_prepared_and_bare_means_all_zero(joint):
    circuit = random_circuit(5)
    p1 = simulate(circuit, all_inputs(4))
    assert joint(circuit, bits=[1, 1, 0, 1])[[11, 27]] == pytest.approx([1 - p1[11], p1[11]])
    assert joint(circuit)[[0, 16]] == pytest.approx([1 - p1[0], p1[0]])


@pytest.mark.parametrize(("measure", "qubits"), [(False, []), (True, [0, 1, 2]), ("target", [2])])
def test_measurements(measure, qubits):
    circuit = random_circuit(0, 2)
    for exported in (
        circuit.to_qiskit(measure=measure),
        qasm3.loads(circuit.to_qasm(measure=measure)),
    ):
        measured = [
            (exported.find_bit(step.clbits[0]).index, exported.find_bit(step.qubits[0]).index)
            for step in exported.data
            if step.name == "measure"
        ]
        assert measured == list(enumerate(qubits))
    tape = qml.tape.make_qscript(circuit.to_pennylane(measure=measure))()
    assert [wire for outcome in tape.measurements for wire in outcome.wires] == qubits


def test_qubits_carry_their_meaning():
    circuit = Circuit(["mass > 4200", "c", "mass > 4200"], [[0]], [0.1, 0.2], "sex = male")
    names = [register.name for register in circuit.to_qiskit(measure=True).qregs]
    assert names == ["mass > 4200", "c (qubit 1)", "mass > 4200 (qubit 2)", "sex = male"]
    node = qml.QNode(
        circuit.to_pennylane(bits=[1, 0, 0], measure="target"), qml.device("default.qubit")
    )
    assert node(["a", "b", "c", "t"])[1] == pytest.approx(np.cos(0.1 - 0.2) ** 2)
    with pytest.raises(QimputeError, match="4 different wires"):
        node(["a", "a", "b", "c"])


awkward = st.sampled_from(["\n", "\r", "\u2028", "\x85", "\0", "*/", "/*", "\\", '"', "x q[0];"])


@settings(max_examples=25)
@given(st.lists(awkward | st.integers(0, 0x10FFFF).map(chr), max_size=8).map("".join))
def test_no_name_leaves_its_comment(name):
    text = Circuit([name], [[0]], [0.1, 0.2], name).to_qasm()
    plain = Circuit(1, [[0]], [0.1, 0.2]).to_qasm()
    assert len(text.splitlines()) == len(plain.splitlines())
    assert json.loads(re.search(r"// q\[0\]: (.*)", text)[1]) == name
    text = to_qasm(program_of(Circuit([name], [[0]], [0.1, 0.2])), notes=[name])
    assert not re.search(r"/\*|\*/|\\\n", text)
    assert openqasm3.parse(text).statements == openqasm3.parse(plain).statements


def test_qasm_has_one_line_per_gate_however_many_controls(rule_circuit):
    circuit = rule_circuit(0, 300, [12] * 50)
    assert circuit.to_qasm(bits=[0] * 300).count(";") == 3 + 1 + 3 * 50


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bits": [1, 0], "hadamard": True}, "either bits"),
        ({"bits": [1]}, "rows of 2 bits"),
        ({"bits": [[1, 0], [0, 1]]}, "one row"),
        ({"measure": "all"}, "measure must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(QimputeError, match=message):
        Circuit(2).to_qasm(**options)


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    for module in ("qiskit", "pennylane"):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=rf'pip install "qimpute\[{module}\]"'):
            getattr(Circuit(1), f"to_{module}")()
    assert Circuit(1).to_qasm(lowered=True).startswith("OPENQASM 3.0;")


@consumers
@pytest.mark.parametrize("lowered", [False, True])
def test_consumers_agree_on_fitted_circuits(joint, lowered, fitted_circuits):
    for circuit in fitted_circuits:
        assert_all_rows_agree(joint, circuit, lowered=lowered)


@pytest.fixture(scope="module")
def fitted_circuits(penguins_path):
    imputer = QuantumImputer(max_qubits=7, max_gates=20).fit(pd.read_csv(penguins_path))
    distribution = fit_distribution(np.linspace(0, 1, 16) ** 2, ansatz="quadratic")
    return [*imputer.circuits("sex"), *imputer.circuits("body_mass_g"), distribution.circuit]


@pytest.mark.parametrize("level", [None, 0, 1, 3])
@pytest.mark.parametrize(
    "export",
    [
        Circuit.to_qiskit,
        lambda circuit: qasm3.loads(circuit.to_qasm()),
        lambda circuit: circuit.to_qiskit(parameters=True).assign_parameters(circuit.angles),
    ],
)
def test_rows_may_be_put_in_front_after_a_default_transpile(export, level, rule_circuit):
    circuit = rule_circuit(3, 7, [4, 3, 1])
    bare = transpile(export(circuit), basis_gates=["cx", "rz", "sx", "x"], optimization_level=level)
    every_row = QuantumCircuit(8)
    every_row.h(range(7))
    p1 = Statevector(every_row.compose(bare)).probabilities().reshape(2, -1)[1] * 2**7
    np.testing.assert_allclose(p1, simulate(circuit, all_inputs(7)), atol=1e-9)


def test_a_row_may_be_put_in_front_after_transpiling_for_a_device(rule_circuit):
    circuit = rule_circuit(0, 6, [3, 4])
    bare = transpile(circuit.to_qiskit(), FakeNairobiV2(), seed_transpiler=0)
    places, target = bare.layout.initial_index_layout()[:6], bare.layout.final_index_layout()[6]
    for row in all_inputs(6)[3::4]:
        state = Statevector.from_int(int(row @ 2 ** np.array(places)), 2**7).evolve(bare)
        assert state.probabilities([target])[1] == pytest.approx(simulate(circuit, [row])[0])


@settings(max_examples=10)
@given(st.integers(0, 10_000), st.integers(1, 4), st.integers(0, 12))
def test_qiskits_parameters_are_the_angles_in_order(seed, n_inputs, n_gates):
    trained = random_circuit(seed, n_inputs, n_gates)
    untrained = Circuit(n_inputs, trained.gates).to_qiskit(parameters=True, hadamard=True)
    joint = Statevector(untrained.assign_parameters(trained.angles)).probabilities()
    expected = simulate(trained, all_inputs(n_inputs))
    np.testing.assert_allclose(joint.reshape(2, -1)[1] * 2**n_inputs, expected, atol=1e-9)


@pytest.mark.parametrize("method", ["backprop", "parameter-shift"])
def test_pennylanes_gradient_is_ours(method, fitted_circuits):
    for seed, circuit in enumerate([*map(random_circuit, range(4)), fitted_circuits[0]]):
        row = np.random.default_rng(seed).integers(2, size=circuit.n_inputs)
        function = circuit.to_pennylane(parameters=True, bits=row, measure="target")
        node = qml.QNode(function, qml.device("default.qubit"), diff_method=method)
        theirs = qml.jacobian(node)(qml.numpy.array(circuit.angles))[1]
        assert abs(theirs).min() > 1e-3
        np.testing.assert_allclose(circuit.gradients(row)[0], theirs, rtol=0, atol=1e-9)


def test_parameters_refuse_the_lowered_form_and_the_wrong_number_of_angles():
    for export in Circuit.linear(2).to_qiskit, Circuit.linear(2).to_pennylane:
        with pytest.raises(QimputeError, match="Leave out lowered=True"):
            export(parameters=True, lowered=True)
    with pytest.raises(QimputeError, match="takes 3 angles"):
        Circuit.linear(2).to_pennylane(parameters=True)([0.1, 0.2])
