import numpy as np
import pytest

from qimpute import Circuit
from qimpute.circuit.rules import Rule, gates_from_rules


@pytest.fixture(scope="session")
def rule_circuit():
    """Builds a circuit of random rules, with the given numbers of controls."""

    def build(seed, n_inputs, sizes):
        rng = np.random.default_rng(seed)
        chosen = [np.sort(rng.choice(n_inputs, size, replace=False)).tolist() for size in sizes]
        rules = [
            Rule(tuple((index, int(rng.integers(2))) for index in indices), rng.normal())
            for indices in chosen
        ]
        return Circuit(n_inputs, *gates_from_rules(rng.normal(), rules))

    return build
