"""The evidence for the misprint that docs/paper.md reports in appendix B."""

from itertools import combinations

import numpy as np
from oracles import all_inputs, simulate

from qimpute import Circuit


def printed_quadratic_formula(angles, bits):
    """p(1|b) by appendix B, with inputs numbered from 1 and the omitted first angle put back."""
    n_inputs, b = len(bits), [None, *bits]

    def s(n):
        return sum(bits[:n])

    def q(n, m):
        return sum(b[i] * b[j] for i in range(1, n + 1) for j in range(i + 1, m + 1))

    theta = sum((-1) ** s(n) * angles[n] for n in range(n_inputs + 1))
    pairs = combinations(range(1, n_inputs + 1), 2)
    for (n, m), angle in zip(pairs, angles[n_inputs + 1 :], strict=True):
        theta += (-1) ** (q(n, m) + s(n)) * angle
    flipped = (s(n_inputs) + q(n_inputs - 1, n_inputs)) % 2
    return np.cos(theta) ** 2 if flipped else np.sin(theta) ** 2


def test_the_printed_formula_holds_only_without_toffoli_angles():
    def largest_error(angles):
        printed = [printed_quadratic_formula(angles, bits) for bits in all_inputs(3)]
        return np.abs(printed - simulate(Circuit.quadratic(3, angles), all_inputs(3))).max()

    assert largest_error([0.1, 0.2, 0.3, 0.4, 0, 0, 0]) < 1e-12
    assert largest_error([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]) > 0.1
