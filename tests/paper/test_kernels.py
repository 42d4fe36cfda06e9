import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import all_inputs, random_circuit, simulate
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector, entropy, partial_trace
from scipy.optimize import approx_fprime

from qimpute import Circuit
from qimpute.distribution.hellinger import (
    angles_of,
    hellinger,
    overlap_distance,
    squared_distance,
)
from qimpute.distribution.signs import EVEN_ODDS, PackedInputs, SignMatrix, circuit_angles
from qimpute.paper.appendix import (
    cost_and_overlap_gradients,
    leading_signs,
    paper_steps,
    target_entropy,
)
from qimpute.paper.distributions import gaussian
from qimpute.paper.measurements import measured_distance

seeds = st.integers(0, 2**32 - 1)


def prepared_state(circuit):
    """The paper's state, built gate by gate in Qiskit; for controls that must hold 1."""
    target = circuit.n_inputs
    built = QuantumCircuit(target + 1)
    built.h(range(target))
    built.ry(2 * circuit.angles[0], target)
    for gate, angle in zip(circuit.gates, circuit.angles[1:], strict=True):
        built.mcx([index for index, _ in gate], target)
        built.ry(2 * angle, target)
    return Statevector(built)


@given(seed=seeds, n_rows=st.integers(1, 128), n_gates=st.integers(0, 20))
def test_packed_products_agree_with_simulation_and_with_dense_ones(seed, n_rows, n_gates):
    rng = np.random.default_rng(seed)
    gates, rows = random_circuit(seed, 7, n_gates).gates, rng.permutation(128)[:n_rows]
    signs = SignMatrix.of_gates(gates, PackedInputs(rows, 7))
    weights, values = rng.normal(size=n_gates + 1), rng.normal(size=n_rows)
    expected = simulate(Circuit(7, gates, circuit_angles(weights)), all_inputs(7)[rows])
    assert np.sin(EVEN_ODDS + signs.times(weights)) ** 2 == pytest.approx(expected)
    dense = np.column_stack([signs.times(unit) for unit in np.eye(n_gates + 1)])
    assert signs.transposed_times(values) == pytest.approx(dense.T @ values)
    assert np.array_equal(signs.gram(), dense.T @ dense)


@given(seeds)
def test_the_objective_is_the_true_distance_wherever_the_angles_wrap(seed):
    rng = np.random.default_rng(seed)
    output, p1 = rng.uniform(-9, 9, 8), rng.random(8)
    loss, gradient = squared_distance(output, angles_of(p1))
    assert loss == pytest.approx(hellinger(p1, np.sin(output) ** 2) ** 2)
    assert np.sqrt(loss) <= overlap_distance(output, angles_of(p1)) + 1e-12
    numerical = approx_fprime(output, lambda moved: squared_distance(moved, angles_of(p1))[0])
    assert gradient == pytest.approx(numerical, abs=1e-6)


def test_the_papers_cost_and_its_gradient_match_the_state_vector():
    p1, signs = gaussian(3), leading_signs(3, 7)
    wanted = np.sqrt(np.concatenate([1 - p1, p1]) / 8)

    def cost(weights):
        state = prepared_state(Circuit.quadratic(3, circuit_angles(weights)))
        return np.sqrt(1 - abs(state.data @ wanted))

    for weights in np.random.default_rng(0).uniform(-3, 3, (4, 7)):
        output = EVEN_ODDS + signs.times(weights)
        assert overlap_distance(output, angles_of(p1)) == pytest.approx(cost(weights))
        gradient, _ = cost_and_overlap_gradients(signs, angles_of(p1), weights)
        assert gradient == pytest.approx(approx_fprime(weights, cost), abs=1e-6)


def test_the_entropy_matches_a_partial_trace():
    weights = np.random.default_rng(0).uniform(-0.4, 0.4, 7)
    state = prepared_state(Circuit.quadratic(3, circuit_angles(weights)))
    expected = entropy(partial_trace(state, [0, 1, 2]), base=2)
    assert target_entropy(EVEN_ODDS + leading_signs(3, 7).times(weights)) == pytest.approx(expected)


def test_the_measured_distance_estimates_the_exact_one():
    circuit, p1 = random_circuit(1), gaussian(4)
    exact = hellinger(p1, circuit.probabilities())
    assert measured_distance(circuit, p1, np.random.default_rng(0)) == pytest.approx(
        exact, abs=0.03
    )


def test_the_papers_step_counts():
    assert [paper_steps(n_inputs) for n_inputs in (3, 4, 7)] == [100, 300, 1500]
