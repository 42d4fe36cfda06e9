import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from oracles import simulate
from scipy.optimize import minimize

from qimpute.bits import label_tree
from qimpute.bits.readout import Link, position_read_from
from qimpute.fills.training import FILL_BOOSTING
from qimpute.fitting.columns import grow_label_tree
from qimpute.fitting.design import Design, Predictor
from qimpute.fitting.learners import Inputs
from qimpute.fitting.linear.ridge import Centred, fit_linear
from qimpute.fitting.trees.binning import Binning, Splitter
from qimpute.fitting.trees.boosting import fit_rules
from qimpute.model.angle_sum import AngleSum
from qimpute.model.first_pass import FirstPass
from qimpute.tables.kinds.column import TOP, Feature

seeds = st.integers(0, 2**32 - 1)


def test_yes_no_fit_maximises_the_likelihood():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (20_000, 2))
    y = (rng.random(len(x)) < np.sin(0.8 + x @ [0.3, -0.2]) ** 2).astype(float)

    def deviance(angles):
        p = np.sin(angles[0] + x @ angles[1:]) ** 2
        return -np.mean(y * np.log(p) + (1 - y) * np.log(1 - p))

    fit, best = (
        fit_linear(Centred.of(x), y, link=Link.HELD),
        minimize(deviance, [0.7, 0, 0], method="Nelder-Mead").x,
    )
    np.testing.assert_allclose([fit.base, *fit.coefficients], best, atol=2e-3)


def test_posterior_draws_spread_like_least_squares_errors():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 2)) @ [[1, 0.6], [0, 0.8]] + 1
    y = x @ [1, -1] + rng.normal(size=300)
    fits = [
        fit_linear(Centred.of(x), y, link=Link.NUMBER, is_light=True).drawn(rng) for _ in range(600)
    ]
    drawn = np.array([[fit.base, *fit.coefficients] for fit in fits])
    reference = sm.OLS(y, sm.add_constant(x)).fit()
    np.testing.assert_allclose(drawn.mean(axis=0), reference.params, atol=0.015)
    np.testing.assert_allclose(drawn.std(axis=0), reference.bse, rtol=0.1)


@given(seeds)
def test_trees_equal_their_gate_list(seed):
    rng = np.random.default_rng(seed)
    signals = rng.integers(-1, 8, (300, 3)).astype(np.int32)
    y = np.sin(signals[:, 0]) * (signals[:, 1] > 3) + (signals[:, 2] == 2)
    binning = Binning(
        {
            0: Splitter.at(range(8)),
            1: Splitter.at([1, 3, 7]),
            2: Splitter.at(range(8), is_label=True),
        }
    )
    boosting = FILL_BOOSTING._replace(max_trees=6, max_folds=2)
    rules = fit_rules(binning, signals, y, np.zeros(300), boosting, rng, link=Link.NUMBER)
    qubit = AngleSum(0.1).with_rules(rules.forest, rules.share, rules.flat)
    program, new = qubit.wired(), rng.integers(-1, 8, (50, 3)).astype(np.int32)
    assert qubit.has_trees
    assert np.std(y - qubit.angles(signals)) < 0.95 * np.std(y)
    np.testing.assert_allclose(
        simulate(program.circuit, program.bits(new)), np.sin(qubit.angles(new)) ** 2, atol=1e-10
    )


@pytest.mark.parametrize("folds", [False, True])
def test_the_first_pass_reads_a_far_angle_as_its_circuit_does(folds):
    sizes = np.array([6, 6], dtype=np.int32)
    weights = np.array([[0, 9.31], [0, 0]])
    first_pass = FirstPass(
        np.int32([0, 1]), sizes, sizes, np.array([-200.2, 0]), weights, folds=folds
    )
    registers = np.column_stack([np.zeros(64), np.arange(64)]).astype(np.int32)
    program = first_pass.wired(0)
    read = position_read_from(simulate(program.circuit, program.bits(registers)), program.gain)
    first_pass.settle(registers, np.tile([True, False], (64, 1)))
    assert registers[:, 0].tolist() == np.rint(63 * read.clip(0, 1)).tolist()
    assert (np.diff(registers[:, 0]) < 0).any() == folds


def inputs_of(numbers):
    registers = np.rint(numbers * 100 + 2000).astype(np.int32)
    splitter = Splitter.at(np.array([4095]))
    number = Predictor(
        features=[Feature(12, 0, TOP)], weight=0.01, observed=splitter, completed=splitter
    )
    sources = list(range(numbers.shape[1]))
    design = Design(sources, dict.fromkeys(sources, number), estimates=True)
    return Inputs(design, registers.repeat(2, axis=1))


def test_features_that_tell_the_same_count_once_in_the_order_of_labels():
    """Label 0 differs a little in six copies of one feature, and label 2 a lot in another."""
    rng, codes = np.random.default_rng(0), np.arange(3000) % 3
    copies = (rng.normal(size=3000) + 0.8 * (codes == 0))[:, None].repeat(6, axis=1)
    numbers = np.column_stack([copies, 0.8 * rng.normal(size=3000) + 1.3 * (codes == 2)])
    assert ~2 in grow_label_tree(codes, inputs_of(numbers), ordered=False)[0]


@given(seeds, st.integers(1, 12), st.booleans())
def test_label_trees_give_a_distribution_and_its_mode(seed, n_levels, ordered):
    rng = np.random.default_rng(seed)
    codes = np.append(np.arange(n_levels), rng.integers(n_levels, size=30))
    tree = grow_label_tree(codes, inputs_of(rng.normal(size=(len(codes), 3))), ordered=ordered)
    ones = rng.random((len(tree), 20))

    def ask(qubit, rows):
        return ones[qubit, rows]

    probabilities = label_tree.label_probabilities(tree, ask, 20, n_levels)
    assert len(tree) == max(n_levels - 1, 1)
    assert probabilities.sum(axis=1) == pytest.approx(1)
    assert label_tree.likeliest_labels(tree, ask, 20).tolist() == probabilities.argmax(1).tolist()
    if ordered:
        assert all(max(zero) <= min(one) for zero, one in label_tree.labels_below(tree))
