import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import all_inputs, random_circuit, simulate
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy.stats import chisquare

from qimpute import Circuit, QimputeError


def test_samples_follow_the_joint_distribution():
    circuit = random_circuit(3, n_inputs=3)
    shots = circuit.sample(200_000, random_state=0)
    p1 = simulate(circuit, all_inputs(3))
    counts = np.bincount(shots @ 2 ** np.arange(4), minlength=16)
    assert chisquare(counts, np.concatenate([1 - p1, p1]) / 8 * len(shots)).pvalue > 0.001


def test_a_seed_repeats_a_sample_of_any_width():
    circuit = Circuit.linear(200, np.linspace(0, 1, 201))
    assert circuit.sample(5, 1).shape == (5, 201)
    assert np.array_equal(circuit.sample(5, 1), circuit.sample(5, 1))
    assert not np.array_equal(circuit.sample(5, 1), circuit.sample(5, 2))
    assert Circuit(0, angles=[np.pi / 2]).sample(3).tolist() == [[1]] * 3


@pytest.mark.parametrize("arguments", [(-1,), (2.5,), ("9",), (True,), (4, "seed"), (4, -1)])
def test_bad_shots_and_seeds_are_refused(arguments):
    with pytest.raises(QimputeError, match="whole number"):
        Circuit(1).sample(*arguments)


@given(st.integers(0, 10_000), st.integers(1, 4), st.integers(0, 7))
def test_unitary_is_qiskits_with_the_target_as_lowest_bit(seed, n_inputs, n_gates):
    circuit = random_circuit(seed, n_inputs, n_gates)
    reference = QuantumCircuit(n_inputs + 1)
    reference.ry(2 * circuit.angles[0], 0)
    for gate, angle in zip(circuit.gates, circuit.angles[1:], strict=True):
        state = sum(value << position for position, (_, value) in enumerate(gate))
        reference.mcx([index + 1 for index, _ in gate], 0, ctrl_state=state)
        reference.ry(2 * angle, 0)
    np.testing.assert_allclose(circuit.unitary(), Operator(reference).data, atol=1e-12)


def test_a_huge_unitary_is_refused():
    with pytest.raises(QimputeError, match="only up to N = 11"):
        Circuit.linear(12).unitary()
