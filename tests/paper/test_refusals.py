import numpy as np
import pytest

from qimpute import QimputeError, fit_distribution
from qimpute.paper.distributions import gaussian, majority, random


def halves(n_inputs):
    return np.broadcast_to(0.5, 2**n_inputs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one of"),
        ({"p1": [0, 1], "samples": ["01"]}, "exactly one of"),
        ({"p1": []}, "power of two"),
        ({"p1": [0.5] * 6}, "Got 6 .* power of two"),
        ({"p1": 0.5}, "shape"),
        ({"p1": [[0, 1], [1, 0]]}, "samples="),
        ({"p1": [[0, 1], [1]]}, "ragged"),
        ({"p1": ["001", "000"]}, "samples="),
        ({"p1": np.array(["001", "000"], dtype=object)}, "samples="),
        ({"p1": [0.5j, 0.5]}, "real numbers"),
        ({"p1": [0.5, 1.25]}, r"\[0, 1\], but p\(1\|1\) is 1.25"),
        ({"p1": [-1e-9, 1]}, r"\[0, 1\]"),
        ({"p1": [np.inf, 1]}, r"\[0, 1\]"),
        ({"p1": [np.nan, np.nan]}, "Every probability is NaN"),
        ({"p1": halves(40)}, "limit of N = 24"),
        ({"p1": halves(23)}, "276 gates exceed the limit of 128"),
        ({"p1": halves(15), "ansatz": "exponential"}, "limit is N = 14"),
        ({"p1": halves(12), "ansatz": "exponential", "optimizer": "slsqp"}, "limit of 2,048"),
        ({"p1": halves(12), "ansatz": "adaptive", "max_gates": 9999}, "limit of 2,048"),
        ({"p1": halves(2), "ansatz": [[0]] * 3000}, "limit of 2,048"),
        ({"p1": halves(2), "ansatz": "cubic"}, "ansatz must be"),
        ({"p1": halves(2), "ansatz": None}, "ansatz must be"),
        ({"p1": halves(2), "ansatz": [[2]]}, "out of range"),
        ({"p1": halves(2), "optimizer": "adam"}, "optimizer must be"),
        ({"p1": halves(2), "max_gates": 4}, "only to"),
        ({"p1": halves(2), "ansatz": "adaptive", "max_gates": -1}, "max_gates must be"),
        ({"p1": halves(2), "random_state": "seed"}, "random_state must be"),
        ({"samples": []}, "no samples"),
        ({"samples": "0101"}, "list of samples"),
        ({"samples": [0, 1, 1]}, "shape"),
        ({"samples": ["01", "011"]}, "differ in length"),
        ({"samples": ["01", "0x"]}, "Sample 1 holds"),
        ({"samples": [[0, 1], [np.nan, 1]]}, "Sample 1 holds"),
        ({"samples": [["a", "b"]]}, "other than 0 and 1"),
        ({"samples": {"01": -1}}, "counts must be"),
        ({"samples": {"01": 0}}, "counts must be"),
        ({"samples": ["0" * 80]}, "limit of N = 24"),
    ],
)
def test_a_refusal_names_its_cause(arguments, message):
    with pytest.raises(QimputeError, match=message):
        fit_distribution(**arguments)


def test_the_truth_must_cover_the_same_inputs():
    with pytest.raises(QimputeError, match="truth has 8"):
        fit_distribution(halves(2)).distances(halves(3))


@pytest.mark.parametrize("distribution", [gaussian, majority, random])
@pytest.mark.parametrize(
    ("n_inputs", "message"), [(0, "1 or more"), (2.5, "whole"), (60, "N = 24")]
)
def test_distributions_refuse_bad_sizes(distribution, n_inputs, message):
    with pytest.raises(QimputeError, match=message):
        distribution(n_inputs)


@pytest.mark.parametrize(("name", "value"), [("width", 0), ("width", np.nan), ("centre", np.inf)])
def test_the_gaussian_refuses_a_bad_shape(name, value):
    with pytest.raises(QimputeError, match=name):
        gaussian(3, **{name: value})
