"""The compiled regressions, against plain linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from qimpute.bits.readout import Link
from qimpute.fitting.linear.products import promising_products
from qimpute.fitting.linear.ridge import Centred, fit_linear


@given(st.integers(0, 2**32 - 1), st.integers(5, 80), st.integers(2, 40), st.booleans())
def test_a_ridge_has_the_likeliest_penalty_and_its_solution(seed, n_rows, n_features, has_twins):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n_rows, n_features))
    x[:, -1] = x[:, 0] if has_twins else 0
    y = x[:, 0] + rng.normal(size=n_rows)
    fit = fit_linear(Centred.of(x), y, link=Link.NUMBER)
    centred, response = x - x.mean(axis=0), y - y.mean()

    def cost(penalty):
        covariance = np.eye(n_rows) + centred @ centred.T / penalty
        squares = response @ np.linalg.solve(covariance, response)
        return (n_rows - 1) * np.log(squares) + np.linalg.slogdet(covariance)[1]

    penalty = fit.summary.penalty
    assert cost(penalty) <= min(map(cost, n_rows * 10.0 ** np.arange(2, -7.1, -0.5))) + 1e-3
    expected = Ridge(alpha=penalty, solver="svd").fit(x, y)
    assert fit.theta == pytest.approx(expected.predict(x), abs=1e-4)
    assert fit.base + x @ fit.coefficients == pytest.approx(fit.theta, abs=1e-4)
    hat = centred @ np.linalg.solve(centred.T @ centred + penalty * np.eye(n_features), centred.T)
    assert fit.summary.freedom == pytest.approx(np.trace(hat), abs=1e-3)
    assert fit.leverages().sum() == pytest.approx(1 + np.trace(hat), abs=1e-3)


def checked_products(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_t(4, size=(900, 9))
    y = x[:, 2] * x[:, 5] + 3 * rng.normal(size=900)
    plain = Centred.of(x)
    features = Centred(np.vstack([plain.lines, np.empty((3, 900), np.float32)]), plain.means, None)
    fit, pairs = fit_linear(features, y, link=Link.NUMBER), np.transpose(np.triu_indices(9))
    residuals, x = (y - fit.theta) / np.sqrt(np.mean((y - fit.theta) ** 2)), x - x.mean(axis=0)

    def statistic(pair):
        a, b = x.T[pair]
        variances = (a @ a) * (b @ b) / 900, np.sum((a * b) ** 2), np.sum((a * b * residuals) ** 2)
        return (a * b @ residuals) ** 2 / max(variances)

    first, second, extended = promising_products(fit, y, pairs @ [9, 1], link=Link.NUMBER)
    expected = sorted(pairs.tolist(), key=statistic, reverse=True)[: len(first)]
    assert np.column_stack([first, second]).tolist() == expected
    products = x[:, first] * x[:, second]
    assert pytest.approx(products - products.mean(axis=0), abs=1e-3) == extended.lines[9:].T
    return expected


def test_the_products_are_those_of_testing_every_pair():
    # One extreme row can hide the true pair from the robust test.
    assert sum([2, 5] in checked_products(seed) for seed in range(100)) >= 95
