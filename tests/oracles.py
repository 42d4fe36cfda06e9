"""Slow, obvious references that share no code with the library."""

import numpy as np


def simulate(circuit, bits):
    """p(target = 1) per row, by applying each gate's matrix to the target's two amplitudes."""
    bits = np.asarray(bits, dtype=int)

    def rotate(state, angle):
        cos, sin = np.cos(angle), np.sin(angle)
        return state @ np.array([[cos, -sin], [sin, cos]]).T

    state = rotate(np.tile([1.0, 0.0], (len(bits), 1)), circuit.angles[0])
    for gate, angle in zip(circuit.gates, circuit.angles[1:], strict=True):
        fired = np.ones(len(bits), dtype=bool)
        for index, value in gate:
            fired &= bits[:, index] == value
        state[fired] = state[fired, ::-1]
        state = rotate(state, angle)
    return state[:, 1] ** 2


def all_inputs(n_inputs):
    return np.array([[(n >> i) & 1 for i in range(n_inputs)] for n in range(2**n_inputs)])


def random_circuit(seed, n_inputs=4, n_gates=9):
    """Asymmetric on purpose, so that a wrong bit order or control value shows."""
    from qimpute import Circuit

    rng = np.random.default_rng(seed)
    gates = [
        {
            int(index): int(rng.integers(2))
            for index in rng.choice(n_inputs, rng.integers(1, n_inputs + 1), replace=False)
        }
        for _ in range(n_gates)
    ]
    return Circuit(n_inputs, gates, rng.uniform(-np.pi, np.pi, n_gates + 1))
