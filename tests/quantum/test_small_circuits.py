"""Circuits within a budget: their rules, and the rows that these are chosen on."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from qimpute import QuantumImputer
from qimpute.bits.signals import Condition, conditions_of
from qimpute.fitting.small.selection import Room, select_rules

BITS = np.random.default_rng(0).integers(2, size=(600, 10), dtype=np.int32)
INPUTS = [Condition(signal, 1, 1) for signal in range(10)]


def holds(clause):
    return np.all([BITS[:, condition.signal] == value for condition, value in clause], axis=0)


def test_the_rules_of_an_interaction_are_found_and_no_other_input_is_bought():
    wanted = BITS[:, 1] + 2.0 * BITS[:, 3] * BITS[:, 4] * (1 - BITS[:, 8])
    chosen = select_rules(INPUTS, BITS, wanted, 0.0, Room(rules=30, inputs=4, controls=3))
    assert [condition.signal for condition in conditions_of(chosen)] == [1, 3, 4, 8]
    matrix = np.column_stack([np.ones(len(BITS)), *map(holds, chosen)])
    np.testing.assert_allclose(matrix @ np.linalg.lstsq(matrix, wanted)[0], wanted, atol=1e-9)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(1, 40), st.integers(1, 12), st.integers(1, 4))
def test_rules_keep_to_their_room_and_none_is_redundant(seed, rules, inputs, controls):
    wanted = np.sin(BITS @ np.random.default_rng(seed).normal(size=10)) + BITS[:, 0] * 3
    chosen = select_rules(INPUTS, BITS, wanted, 0.0, Room(rules, inputs, controls))
    assert 0 < len(chosen) <= rules
    assert len(conditions_of(chosen)) <= inputs
    assert max(map(len, chosen)) <= controls
    matrix = np.column_stack([np.ones(len(BITS)), *map(holds, chosen)])
    assert np.linalg.matrix_rank(matrix) == len(chosen) + 1


def test_more_qubits_read_finer_digits_of_columns_that_are_nearly_copies():
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(rng.random((300, 1)) + 0.002 * rng.normal(size=(300, 30))).add_prefix("x")
    table = truth.assign(x0=truth.x0.mask(truth.index < 60))
    errors = [
        (QuantumImputer(max_qubits=n, columns=["x0"]).fit_transform(table) - truth).x0[:60].std()
        for n in (2, 4, 8, 16)
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.05 * truth.x0.std()


def test_estimates_within_the_budget_stand_in_for_a_missing_predictor():
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(rng.random((400, 1)) + 0.01 * rng.normal(size=(400, 8))).add_prefix("x")
    table = truth.mask(rng.random(truth.shape) < 0.3)
    filled = QuantumImputer(max_qubits=10, columns=["x0"]).fit_transform(table)
    assert (filled - truth).x0[table.x0.isna()].std() < 0.15 * truth.x0.std()
