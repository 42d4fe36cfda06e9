import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import all_inputs, random_circuit, simulate
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qimpute import Circuit, QimputeError
from qimpute.circuit.closed_form import fires, sign_matrix
from qimpute.circuit.rules import Rule, gates_from_rules, rules_from_gates

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(1, 6), st.integers(0, 20))
def test_closed_form_equals_gate_by_gate(seed, n_inputs, n_gates):
    circuit = random_circuit(seed, n_inputs, n_gates)
    expected = simulate(circuit, all_inputs(n_inputs))
    np.testing.assert_allclose(circuit.probabilities(), expected, atol=1e-12)
    np.testing.assert_allclose(circuit.probabilities(all_inputs(n_inputs)), expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_closed_form_equals_qiskit_amplitudes(seed):
    circuit = random_circuit(seed)
    reference = QuantumCircuit(5)
    reference.h(range(4))
    reference.ry(2 * circuit.angles[0], 4)
    for gate, angle in zip(circuit.gates, circuit.angles[1:], strict=True):
        state = sum(value << place for place, (_, value) in enumerate(gate))
        reference.mcx([index for index, _ in gate], 4, ctrl_state=state)
        reference.ry(2 * angle, 4)
    theta = circuit._output_angles()
    expected = np.concatenate([np.cos(theta), np.sin(theta)]) / 4
    np.testing.assert_allclose(Statevector(reference).data, expected, atol=1e-12)


def test_input_zero_is_the_least_significant_bit():
    np.testing.assert_allclose(Circuit(2, [[0]]).probabilities(), [0, 1, 0, 1], atol=1e-15)


def test_builders_order_gates_by_size_then_lexicographically():
    subsets = [[0], [1], [2], [0, 1], [0, 2], [1, 2], [0, 1, 2]]
    assert Circuit.linear(3) == Circuit(3, subsets[:3])
    assert Circuit.quadratic(3) == Circuit(3, subsets[:6])
    assert Circuit.exponential(3) == Circuit(3, subsets)


@pytest.mark.parametrize("n_inputs", range(1, 8))
def test_exponential_ansatz_reaches_every_angle(n_inputs):
    signs, _ = sign_matrix(Circuit.exponential(n_inputs).gates, all_inputs(n_inputs) == 1)
    assert np.linalg.matrix_rank(signs) == 2**n_inputs


@given(seeds)
def test_a_rule_adds_its_angle_only_where_it_holds(seed):
    source = random_circuit(seed)
    rules = [Rule(*pair) for pair in zip(source.gates, source.angles[1:], strict=True)]
    circuit = Circuit(4, *gates_from_rules(0.3, rules))
    bits = all_inputs(4) == 1
    theta = 0.3 + sum(rule.delta * fires(rule.controls, bits) for rule in rules)
    np.testing.assert_allclose(simulate(circuit, bits), np.sin(theta) ** 2, atol=1e-12)
    base, recovered = rules_from_gates(circuit.gates, circuit.angles)
    assert base == pytest.approx(0.3)
    assert recovered == rules


def test_unpaired_gates_are_not_rules():
    circuit = Circuit.linear(2)
    assert rules_from_gates(circuit.gates, circuit.angles) is None


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Circuit(2, [[2]]), "out of range"),
        (lambda: Circuit(2, [{0: 2}]), "out of range"),
        (lambda: Circuit(2, [[0, 0]]), "twice"),
        (lambda: Circuit(2, [0]), "not a gate"),
        (lambda: Circuit(2, [[0]], [0.1]), "take 2 angles"),
        (lambda: Circuit(2, [], [np.nan]), "finite"),
        (lambda: Circuit("ab"), "count or a list"),
        (lambda: Circuit.exponential(40), "limit"),
        (lambda: Circuit(40).probabilities(), "Pass the rows"),
        (lambda: Circuit(2).probabilities([[0, 1, 1]]), "rows of 2 bits"),
        (lambda: Circuit(2).probabilities([[0, 2]]), "0 or 1"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(QimputeError, match=message):
        build()
