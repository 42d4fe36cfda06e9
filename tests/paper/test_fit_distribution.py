import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import all_inputs, random_circuit, simulate

from qimpute import Circuit, QimputeWarning, fit_distribution
from qimpute.paper.distributions import gaussian, majority, random

seeds = st.integers(0, 2**32 - 1)

# Least squares on the angles, then L-BFGS on the paper's overlap: Gaussian linear and quadratic,
# then majority linear and quadratic.
REFERENCE = {
    3: (0.0747, 0.0160, 0.3827, 0.0000),
    4: (0.0904, 0.0568, 0.3715, 0.1165),
    8: (0.0369, 0.0354, 0.4343, 0.2553),
    10: (0.0191, 0.0188, 0.4485, 0.2998),
    16: (0.0024, 0.0024, 0.4720, 0.3801),
}


def simulated(circuit):
    return simulate(circuit, all_inputs(circuit.n_inputs)).clip(0, 1)


def textbook_distance(p1, q1):
    p, q = (np.concatenate([1 - ones, ones]) / len(ones) for ones in (p1, q1))
    return np.sqrt(max(0, 1 - np.sqrt(p * q).sum()))


def hide(p1, share, seed=0):
    unseen = np.random.default_rng(seed).permutation(len(p1)) < int(share * len(p1))
    return np.where(unseen, np.nan, p1)


@pytest.mark.parametrize("n_inputs", REFERENCE)
def test_distances_are_no_worse_than_the_reference(n_inputs):
    reached = [
        fit_distribution(distribution(n_inputs), ansatz).hellinger
        for distribution in (gaussian, majority)
        for ansatz in ("linear", "quadratic")
    ]
    assert (np.round(reached, 4) <= REFERENCE[n_inputs]).all(), reached


@pytest.mark.parametrize("ansatz", ["linear", "quadratic", "exponential", "adaptive"])
@given(seed=seeds, n_inputs=st.integers(1, 5), share=st.sampled_from([0.3, 0.5, 0.9]))
def test_the_distance_is_that_of_the_simulated_circuit_on_seen_inputs(
    ansatz, seed, n_inputs, share
):
    p1 = hide(random(n_inputs, random_state=seed), share, seed)
    fit, seen = fit_distribution(p1, ansatz), ~np.isnan(p1)
    expected = textbook_distance(p1[seen], simulated(fit.circuit)[seen])
    assert fit.hellinger == pytest.approx(expected, abs=1e-7)
    assert fit.hellinger <= np.sqrt(1 - 1 / np.sqrt(2))
    assert np.array_equal(fit.seen, seen)


def test_no_small_change_of_an_angle_improves_the_fit():
    p1 = majority(6)
    fit = fit_distribution(p1)
    gates, angles = fit.circuit.gates, fit.circuit.angles
    for step in 1e-3 * np.vstack([np.eye(len(angles)), -np.eye(len(angles))]):
        assert textbook_distance(p1, simulated(Circuit(6, gates, angles + step))) > fit.hellinger


def test_restarts_find_the_optimum_that_least_squares_misses():
    assert fit_distribution(majority(4), "linear").hellinger == pytest.approx(0.3107, abs=1e-4)


@pytest.mark.parametrize("ansatz", ["exponential", "adaptive"])
@given(seed=seeds, n_inputs=st.integers(0, 4), rounded=st.booleans())
def test_unlimited_ansatzes_are_exact(ansatz, seed, n_inputs, rounded):
    p1 = np.random.default_rng(seed).random(2**n_inputs).round(0 if rounded else 15)
    assert simulated(fit_distribution(p1, ansatz).circuit) == pytest.approx(p1, abs=1e-8)


def test_the_exponential_ansatz_stays_exact_at_size():
    fit = fit_distribution(random(11, random_state=0), "exponential")
    assert fit.circuit.gates == Circuit.exponential(11).gates
    assert fit.hellinger < 1e-10
    assert fit.bound == 0


def test_the_exponential_ansatz_gives_unseen_inputs_the_mean():
    circuit = fit_distribution([0.2, np.nan, 0.6, np.nan], "exponential").circuit
    assert simulated(circuit) == pytest.approx([0.2, 0.4, 0.6, 0.4])


@given(seeds)
def test_a_gate_list_recovers_its_own_distribution_from_half_the_inputs(seed):
    gates = random_circuit(seed, n_inputs=8, n_gates=5).gates
    angles = np.random.default_rng(seed).uniform(-0.1, 0.1, 6)
    angles[0] += np.pi / 4
    truth = Circuit(8, gates, angles).probabilities()
    fit = fit_distribution(hide(truth, 0.5, seed), gates)
    assert fit.circuit.gates == gates
    assert fit.hellinger < 1e-6


def test_a_partly_quadratic_list_lies_between_the_two_ansatzes():
    partly = Circuit.quadratic(11).gates[:40]
    reached = [fit_distribution(majority(11), a).hellinger for a in ("quadratic", partly, "linear")]
    assert reached[0] < reached[1] < reached[2]


def test_the_adaptive_ansatz_finds_planted_rules_and_generalises():
    bits = all_inputs(8)
    truth = np.sin(0.3 + 0.5 * bits[:, 1] + 0.4 * bits[:, 2] * (1 - bits[:, 6])) ** 2
    fit = fit_distribution(hide(truth, 0.5), "adaptive")
    assert fit.circuit.n_gates <= 6
    assert simulated(fit.circuit) == pytest.approx(truth, abs=1e-8)


def test_the_adaptive_ansatz_keeps_its_budget_and_beats_the_quadratic_with_it():
    fits = [fit_distribution(majority(10), "adaptive", max_gates=n) for n in (0, 1, 21, 55)]
    assert [fit.circuit.n_gates for fit in fits] == [0, 0, 20, 54]
    assert fits[-1].hellinger < fits[-2].hellinger < fit_distribution(majority(10)).hellinger
    assert fits[-1].bound == pytest.approx(np.sqrt(1 - 28 / 1024))


def test_distances_on_seen_unseen_and_all_inputs():
    truth = gaussian(5, centre=12, width=6)
    fit = fit_distribution(hide(truth, 0.5), "linear")
    fitted = simulated(fit.circuit)
    expected = [
        textbook_distance(truth[on], fitted[on]) for on in (fit.seen, ~fit.seen, slice(None))
    ]
    assert fit.distances(truth) == pytest.approx(expected)
    assert fit.distances(truth).seen == fit.hellinger
    assert np.isnan(fit.distances(hide(truth, 0.5)).unseen)


def test_an_underdetermined_fit_of_a_constant_is_constant():
    circuit = fit_distribution(hide(np.full(16, 0.9), 0.7)).circuit
    assert simulated(circuit) == pytest.approx(np.full(16, 0.9))


@pytest.mark.parametrize(("ansatz", "n_angles"), [("linear", 5), ("quadratic", 11), ([], 1)])
def test_the_bound_is_the_papers(ansatz, n_angles):
    assert fit_distribution(majority(4), ansatz).bound == pytest.approx(np.sqrt(1 - n_angles / 16))


def test_a_fit_above_the_bound_warns_at_the_callers_line():
    with pytest.warns(QimputeWarning, match="exceeds the paper's bound 0 for 8 angles") as caught:
        fit_distribution(majority(3), [[0]] * 7)
    assert caught[0].filename == __file__


def test_slsqp_starts_at_random_and_can_reach_the_optimum():
    fits = [
        fit_distribution(gaussian(4), "linear", optimizer="slsqp", random_state=s) for s in range(8)
    ]
    assert min(fit.hellinger for fit in fits) == pytest.approx(0.0904, abs=2e-4)
    assert fits[0].circuit != fits[1].circuit
    assert fits[0].circuit == fit_distribution(gaussian(4), "linear", optimizer="slsqp").circuit


@pytest.mark.parametrize(
    "samples",
    [
        ["100", "101", "101", "101", "010"],
        np.array(["100", "101", "101", "101", "010"], dtype=object),
        [[1, 0, 0], [1, 0, 1], [1, 0, 1], [1, 0, 1], [0, 1, 0]],
        {"100": 1, "101": 3, "010": 50, "111": 0},
    ],
)
def test_samples_are_read_first_input_first_and_target_last(samples):
    fit = fit_distribution(samples=samples, ansatz="linear")
    assert fit.seen.tolist() == [False, True, True, False]
    assert fit.circuit.probabilities([[1, 0], [0, 1]]) == pytest.approx([0.75, 0], abs=1e-9)


def test_every_sampled_input_counts_the_same_however_often_it_occurs():
    fit = fit_distribution(samples=["01"] * 99 + ["10"], ansatz=[])
    assert fit.circuit.probabilities() == pytest.approx([0.5, 0.5])


def test_a_circuits_own_samples_lead_back_to_it():
    circuit = random_circuit(3)
    fit = fit_distribution(samples=circuit.sample(40_000, random_state=0), ansatz="exponential")
    assert simulated(fit.circuit) == pytest.approx(simulated(circuit), abs=0.04)


def test_masked_and_none_are_unseen_and_the_callers_array_is_kept():
    masked = np.ma.array([0.1, 7.0, 0.3, 0.4], mask=[0, 1, 0, 0])
    assert fit_distribution(masked).circuit == fit_distribution([0.1, None, 0.3, 0.4]).circuit
    assert masked.data.tolist() == [0.1, 7.0, 0.3, 0.4]


def test_the_distributions_are_as_printed():
    assert 1 - gaussian(3)[:4] == pytest.approx([0.146763, 0.398942, 0.146763, 0.007307], abs=1e-6)
    assert 1 - gaussian(4, centre=9, width=3)[[9, 12]] == pytest.approx(
        [0.398942, 0.146763], abs=1e-6
    )
    assert majority(2).tolist() == [0, 0.5, 0.5, 1]
    assert majority(3).tolist() == [0, 0, 0, 1, 0, 1, 1, 1]


def test_random_distributions_level_off_where_theory_says():
    fit = fit_distribution(random(14, random_state=0), "linear")
    assert fit.hellinger == pytest.approx(np.sqrt(1 - 4 / (3 * np.sqrt(2))), abs=0.004)


def test_the_distributions_import_no_plotting_or_optimisation_extra():
    heavy = {"matplotlib", "bayes_opt", "sklearn", "qiskit"}
    script = f"import sys, qimpute.paper; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
