import numpy as np
import pytest
from oracles import all_inputs, random_circuit, simulate
from qiskit_aer.primitives import SamplerV2

from qimpute import Backend, QimputeError
from qimpute.distribution.hellinger import hellinger
from qimpute.paper.bayesian import BayesianSearch
from qimpute.paper.distributions import majority
from qimpute.paper.measurements import measured_distance, train_from_measurements


class Inverted(Backend):
    """A device that reads every target the wrong way round."""

    def draws(self, circuit, bits):
        return ~super().draws(circuit, bits)


@pytest.mark.parametrize("folded", [False, True])
def test_a_backends_outcomes_match_simulation_input_by_input(folded):
    circuit, backend = random_circuit(1), Backend(SamplerV2(), folded=folded, random_state=0)
    own, rng = simulate(circuit, all_inputs(4)), np.random.default_rng(0)
    assert measured_distance(circuit, own, rng, backend=backend) < 0.06
    assert measured_distance(circuit, own[::-1], rng, backend=backend) == pytest.approx(
        hellinger(own, own[::-1]), abs=0.03
    )


def test_training_learns_from_what_the_backend_measures():
    backend = Inverted(SamplerV2(), random_state=0)
    *_, best = train_from_measurements([0.1, 0.8], backend=backend, steps=25, shots=1000)
    assert best.circuit.probabilities() == pytest.approx([0.9, 0.2], abs=0.1)


def test_the_search_finds_a_minimum_that_random_angles_would_miss():
    search, costs = BayesianSearch(4, np.random.default_rng(0)), []
    for _ in range(35):
        angles = search.propose()
        costs.append(np.linalg.norm(angles - [0.5, 1, 2, 2.5]))
        search.record(angles, costs[-1])
    # That near is 0.04% of the volume.
    assert min(costs) < 0.3


def test_a_seed_repeats_the_run():
    def run(seed):
        return list(train_from_measurements(majority(2), steps=12, random_state=seed))

    assert run(1) == run(1) != run(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p1": [0.5, np.nan]}, "use fit_distribution"),
        ({"p1": [0.5] * 3}, "power of two"),
        ({"ansatz": "adaptive"}, "ansatz must be one of"),
        ({"backend": "aer"}, "backend must be"),
        ({"steps": 0}, "steps must be"),
        ({"shots": 0.5}, "shots must be"),
        ({"shots": 2**23}, "Use fewer shots"),
    ],
)
def test_bad_arguments_are_refused_before_the_first_step(arguments, message):
    with pytest.raises(QimputeError, match=message):
        train_from_measurements(**{"p1": [0.2, 0.7], **arguments})
