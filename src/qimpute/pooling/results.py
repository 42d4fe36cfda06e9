"""Finds the estimates and variances in what an analysis returned, or refuses it by name."""

import re
import sys
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from qimpute.errors import QimputeError
from qimpute.pooling.terms import is_pandas

# What the second field of a named tuple may be called. U is Rubin's letter for a variance.
_VARIANCE_FIELD = re.compile(
    r".*(var|cov).*|[uv]|(se|s|sd|sigma|std_error)_?(2|sq|squared)", re.IGNORECASE
)
_ACCEPTED = (
    "Each analysis must give a fitted statsmodels result or lifelines Cox model (call .fit()), or "
    "a tuple (estimates, variances); or pass the variances as the second argument."
)
_FOR_TESTS = (
    "Return the estimate and its squared standard error, or pool a chi-square statistic with "
    "draws.test(statistic, df=...)."
)


class Estimates(NamedTuple):
    """What one analysis found.

    Attributes:
        df: Its residual degrees of freedom.
        covariance: Gives the covariance matrix, which only a joint test needs.
        unpooled: Estimates for which it has no usable variance, by term.
        note: What a reader of the pooled table needs to know about its terms.
    """

    estimates: Any
    variances: Any
    df: float = np.inf
    covariance: Callable[[], Any] | None = None
    unpooled: dict[str, float] | None = None
    note: str = ""


def read_results(results: list[Any]) -> list[Estimates]:
    readings = [_read(result) for result in results]
    if _are_z_tests(readings):
        raise QimputeError(
            "Cannot pool these pairs: in each, the second number is the p-value of the first, so "
            f"they are a test's results and not (estimate, variance). {_FOR_TESTS}"
        )
    return readings


def is_a(result: Any, package: str, *classes: str) -> bool:
    """Whether the result is of one of a package's classes, without importing the package."""
    unwrapped = getattr(result, "_results", result)  # statsmodels wraps results to label them.
    return any(
        kind.__name__ in classes and kind.__module__.partition(".")[0] == package
        for kind in type(unwrapped).__mro__
    )


def _read(result: Any) -> Estimates:
    name = type(result).__name__
    if _is_pair(result):
        return Estimates(result[0], result[1], covariance=lambda: result[1])
    if is_a(result, "lifelines", "CoxPHFitter", "CoxTimeVaryingFitter"):
        if hasattr(result, "params_"):
            return _read_lifelines(result)
    elif is_a(result, "statsmodels", "MixedLMResults"):
        return _read_mixed(result)
    elif is_a(result, "statsmodels", "MICEResults", "MIResults", "RollingRegressionResults"):
        raise QimputeError(f"Cannot pool a {name}: it holds many fits, not one. {_ACCEPTED}")
    elif hasattr(result, "params") and hasattr(result, "bse"):
        return _read_fit(result)
    elif hasattr(result, "pvalue"):
        raise QimputeError(
            f"Cannot pool a {name}: it is a test's result, not an estimate and its variance. "
            + _FOR_TESTS
        )
    elif isinstance(result, tuple) and hasattr(result, "_fields"):
        raise QimputeError(
            f"Cannot pool a {name}: its fields ({', '.join(result._fields)}) are not known to be "
            "estimates and their variances. Return a plain tuple (estimates, variances)."
        )
    raise QimputeError(f"Cannot pool a {name} without variances. {_ACCEPTED}")


def _is_pair(result: Any) -> bool:
    if not isinstance(result, tuple | list) or len(result) != 2:
        return False
    if isinstance(result, list):
        # A list of two numbers is more likely two estimates whose variances were forgotten.
        return not any(map(np.isscalar, result))
    if fields := getattr(result, "_fields", None):
        return bool(_VARIANCE_FIELD.fullmatch(fields[1]))
    return type(result) is tuple


def _are_z_tests(readings: list[Estimates]) -> bool:
    """Whether the pairs are (z, p-value), which some of statsmodels' tests return as a tuple."""
    if not all(isinstance(value, float) for reading in readings for value in reading[:2]):
        return False
    z, p_value = np.array([reading[:2] for reading in readings]).T
    tails = 2 * special.ndtr(-np.abs(z)), special.ndtr(z), special.ndtr(-z)
    # Round numbers such as (0, 1) and (50, 0) would match by chance.
    is_telling = np.any((z != 0) & (p_value > 0) & (p_value < 1))
    return bool(is_telling) and any(np.allclose(p_value, it, rtol=1e-9, atol=0) for it in tails)


def _read_fit(result: Any) -> Estimates:
    """A statsmodels result, or anything else with its `params` and `bse`."""
    estimates, variances = result.params, result.bse**2
    names = getattr(getattr(result, "model", None), "exog_names", None) or []
    if np.ndim(estimates) == 2 and is_pandas(estimates):
        # A model of several outcomes, such as a multinomial one.
        series = sys.modules["pandas"].Series
        names = [f"{outcome}: {term}" for outcome in estimates.columns for term in estimates.index]
        estimates, variances = (series(np.ravel(it, "F"), names) for it in (estimates, variances))
    elif not is_pandas(estimates):
        estimates, variances = np.ravel(estimates, "F"), np.ravel(variances, "F")
        if len(set(names)) == len(estimates):
            estimates = dict(zip(names, estimates, strict=True))
            variances = dict(zip(names, variances, strict=True))
    covariance = getattr(result, "cov_params", None)
    return Estimates(estimates, variances, _df_of(result), covariance, note=_outcome_key(result))


def _df_of(result: Any) -> float:
    # A cluster-robust fit tests with one fewer than its clusters, however many rows it has.
    df = getattr(result, "df_resid_inference", getattr(result, "df_resid", np.inf))
    if not isinstance(df, Real):
        return np.inf
    # A saturated model of counts has none left, and needs none.
    return float(df) if float(df) > 0 or getattr(result, "use_t", True) else np.inf


def _outcome_key(result: Any) -> str:
    """Say which outcome each multinomial equation is for. statsmodels counts from the second."""
    if not is_a(result, "statsmodels", "MultinomialResults") or not is_pandas(result.params):
        return ""
    outcomes = list(getattr(result.model, "_ynames_map", {}).values())
    key = ", ".join(f"{equation} is {name!r}" for equation, name in enumerate(outcomes[1:]))
    return f"Equation {key}, each against {outcomes[0]!r}" if key else ""


def _read_mixed(result: Any) -> Estimates:
    """Read the fixed effects. The other parameters are in units of the residual variance, and the
    errors that the summary gives them do not scale with the outcome's units as a variance does."""
    k, whole = result.k_fe, _read_fit(result)
    names = list(result.model.data.param_names)
    unpooled = dict(zip(names[k:], np.asarray(result.params)[k:] * result.scale, strict=True))
    estimates, variances = (
        dict(list(it.items())[:k]) if isinstance(it, dict) else it[:k] for it in whole[:2]
    )
    return Estimates(
        estimates, variances, whole.df, lambda: np.asarray(result.cov_params())[:k, :k], unpooled
    )


def _read_lifelines(fitter: Any) -> Estimates:
    estimates = fitter.params_
    # A model with a parametric baseline names each term by a pair.
    names = [": ".join(term) if isinstance(term, tuple) else term for term in estimates.index]
    # As in mice, a Cox model has as many degrees of freedom as events, less its terms.
    df = max(int(np.sum(fitter.event_observed)) - len(names), 1)
    estimates, variances = estimates.set_axis(names), fitter.standard_errors_.set_axis(names) ** 2
    return Estimates(estimates, variances, df, lambda: np.asarray(fitter.variance_matrix_))
