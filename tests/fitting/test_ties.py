"""Rounding does not choose among candidates that are equally good."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from qimpute import QuantumImputer
from qimpute.bits.signals import Condition
from qimpute.fitting.columns import _split
from qimpute.fitting.small import selection
from qimpute.fitting.small.first_pass import _digits_read
from qimpute.ties import best_first, first_best, tied_for_best


def rounded_anew(values, seed):
    """As another machine might compute them in single precision."""
    return values * (1 + np.random.default_rng(seed).uniform(-1e-6, 1e-6, np.shape(values)))


@pytest.mark.parametrize(
    ("scores", "order"),
    [
        ([1, 3, 3.0001, 2], [1, 2, 3, 0]),
        ([1, 3, 3.001, 2], [2, 1, 3, 0]),
        ([-2.0001, -5, -2], [0, 2, 1]),
        ([1e-20, 2e-20, 0, 0], [1, 0, 2, 3]),
        ([-np.inf, 1, -np.inf, np.inf], [3, 1, 0, 2]),
    ],
)
def test_the_first_of_nearly_equal_scores_wins(scores, order):
    assert first_best(scores) == order[0]
    assert best_first(scores).tolist() == order
    for count in range(len(scores) + 2):
        assert best_first(scores, count).tolist() == order[:count]


def test_each_line_has_its_own_best():
    assert tied_for_best([[1, 1.00001, 0], [5, 6, 7]]).tolist() == [[1, 1, 0], [0, 0, 1]]


def test_no_scores_have_an_empty_ranking():
    assert best_first([], 3).tolist() == []


@pytest.mark.parametrize("seed", range(10))
def test_an_input_beats_its_later_copy_and_complement(seed):
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=(500, 3), dtype=np.int32)
    wanted = bits @ [0.5, 0.3, 0.2] + rng.normal(0, 0.05, len(bits))
    conditions = [Condition(signal, 1, 1) for signal in range(9)]
    rules = selection.select_rules(
        conditions, np.hstack([bits, 1 - bits, bits]), wanted, 0.0, selection.Room(3, 3, 1)
    )
    assert {condition for rule in rules for condition, _ in rule} == set(conditions[:3])


@pytest.mark.parametrize("seed", range(5))
def test_a_first_pass_reads_a_register_rather_than_its_copy(seed):
    covariance = np.array([[1, 0.8, 0.8], [0.8, 1, 1], [0.8, 1, 1]])
    precisions = np.array([[0, 0], [0, 4.0], [0, 4.0]])
    assert _digits_read(0, rounded_anew(covariance, seed), precisions, 1).tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    "centres",
    [np.eye(5), np.arange(5.0)[:, None], np.array([[0.0, 1], [0, 1], [2, 0], [0, 1], [-2, 0]])],
    ids=["equally far apart", "evenly spaced", "some alike"],
)
def test_labels_are_split_the_same_way_on_any_axes(centres):
    def sides(seed):
        turn, _ = np.linalg.qr(np.random.default_rng(seed).normal(size=[centres.shape[1]] * 2))
        turned = rounded_anew(centres @ turn * (-1) ** seed, seed)
        return [side.tolist() for side in _split(np.arange(5), turned, np.full(5, 20), False)]

    assert all(sides(seed) == sides(0) for seed in range(1, 10))


def test_rounding_in_the_wanted_angles_leaves_a_small_circuit_as_it_is(monkeypatch):
    penguins = pd.read_csv(files("qimpute") / "data" / "penguins.csv")

    def fitted_with(seed):
        def select_rules(conditions, signals, wanted, *rest):
            return selection.select_rules(conditions, signals, rounded_anew(wanted, seed), *rest)

        monkeypatch.setattr("qimpute.fitting.budget.select_rules", select_rules)
        (circuit,) = QuantumImputer(max_qubits=4, max_gates=8).fit(penguins).circuits("sex")
        return circuit.inputs, circuit.gates

    assert all(fitted_with(seed) == fitted_with(0) for seed in range(1, 6))
