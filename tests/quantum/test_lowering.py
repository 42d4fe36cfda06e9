import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import random_circuit
from qiskit.quantum_info import Statevector, random_statevector

from qimpute import Circuit, QimputeError
from qimpute.quantum.lowering import lower
from qimpute.quantum.operations import Not


def assert_same_state(circuit):
    start = Statevector([1, 0]).tensor(random_statevector(2**circuit.n_inputs, seed=0))
    written, lowered = (start.evolve(circuit.to_qiskit(lowered=flag)) for flag in (False, True))
    np.testing.assert_allclose(lowered.data, written.data, rtol=0, atol=1e-12)


@given(st.integers(0, 10_000), st.integers(1, 4), st.integers(0, 12))
def test_any_gate_list_keeps_its_state_on_entangled_inputs(seed, n_inputs, n_gates):
    assert_same_state(random_circuit(seed, n_inputs, n_gates))


@pytest.mark.parametrize("sizes", [[0, 1, 1, 2, 2, 3, 4], [5, 2], [6, 5], [7], [8], [9]])
def test_rules_keep_their_state_whatever_is_left_to_borrow(rule_circuit, sizes):
    assert_same_state(rule_circuit(3, 9, sizes))


def test_long_ladders_on_a_wide_circuit(rule_circuit):
    """Inputs in a basis state stay unentangled, so each qubit is two amplitudes."""
    circuit = rule_circuit(0, 40, [12, 11, 9, 7, 3])
    operations = lower(circuit)
    rng = np.random.default_rng(0)
    for gate in circuit.gates:
        bits = rng.integers(2, size=40)
        bits[list(dict(gate))] = list(dict(gate).values())
        state = np.eye(2)[[*bits, 0]]
        for step in operations:
            if not isinstance(step, Not):
                cos, sin = np.cos(step.angle), np.sin(step.angle)
                state[step.qubit] = [[cos, -sin], [sin, cos]] @ state[step.qubit]
                continue
            held = np.prod([state[index, value] ** 2 for index, value in step.controls])
            assert min(held, 1 - held) < 1e-12
            if held > 0.5:
                state[step.qubit] = state[step.qubit, ::-1].copy()
        assert state[:, 1] ** 2 == pytest.approx([*bits, *circuit.probabilities(bits)], abs=1e-9)


def test_equal_neighbours_cancel():
    circuit = Circuit(20, [[0, 1], [2], [0, 1], [3]], [0.1, 0, 0, 0.2, 0.3])
    assert [step.controls for step in lower(circuit) if isinstance(step, Not)] == [
        ((2, 1),),
        ((3, 1),),
    ]


@pytest.mark.parametrize("size", [2, 3, 4, 6, 12])
def test_rules_cost_at_most_half(rule_circuit, size):
    circuit = rule_circuit(0, 30, [size] * 3)
    assert circuit.cost(lowered=True).two_qubit_gates <= circuit.cost().two_qubit_gates / 2


def test_cost_counts_what_is_known():
    angles = np.linspace(0.1, 1, 16)
    assert Circuit.linear(3, angles[:4]).cost()[:2] == (4, 3)
    assert Circuit(2, [[0, 1]], angles[:2]).cost().two_qubit_gates == 6
    assert Circuit.exponential(4, angles).cost(lowered=True).two_qubit_gates == 15
    # The target has at most two neighbours on this line of five qubits, so inputs must be moved.
    assert Circuit.linear(4, angles[:5]).cost("fake_manila").two_qubit_gates > 4


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("fake_manila", "max_qubits=5"),
        ("manila", "nearest name is fake_manila"),
        (3, "device must"),
    ],
)
def test_cost_refuses_an_unfit_device(device, message):
    with pytest.raises(QimputeError, match=message):
        Circuit.linear(5).cost(device)
