"""Rubin's rules: one estimate and interval from the analyses of m completed tables."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from qimpute.arrays import Floats
from qimpute.errors import QimputeError, require
from qimpute.messages import listed_names

_FIELDS = ("estimate", "std_error", "lower", "upper", "df", "p_value", "fmi")


@dataclass(frozen=True, repr=False, eq=False)
class Pooled:
    """Pooled results. Each field has the form of one imputation's estimates: a number, an
    array, or a pandas Series by term.

    Attributes:
        terms: The terms' names, or their positions where they have none.
        lower, upper: The ends of the 95% interval.
        df: Barnard and Rubin's degrees of freedom.
        p_value: Two-sided, against zero.
        fmi: The fraction of missing information.
    """

    terms: list[Any]
    estimate: Any
    std_error: Any
    lower: Any
    upper: Any
    df: Any
    p_value: Any
    fmi: Any

    def to_pandas(self) -> Any:
        """The printed table as a DataFrame, one row per term."""
        columns = {field: np.ravel(getattr(self, field)) for field in _FIELDS}
        return require("pandas", "stats").DataFrame(columns, self.terms).rename_axis("term")

    def __repr__(self) -> str:
        names = ["term", *map(str, self.terms)]
        columns = [[name.ljust(max(map(len, names))) for name in names]]
        for field in _FIELDS:
            form = {"df": ".1f", "p_value": ".3g", "fmi": ".3f"}.get(field, ".6g")
            texts = [field, *(format(value, form) for value in np.ravel(getattr(self, field)))]
            columns.append([text.rjust(max(map(len, texts))) for text in texts])
        return "\n".join("  ".join(row) for row in zip(*columns, strict=True))


class _Numbers(NamedTuple):
    """One imputation's estimates or variances."""

    values: Floats
    terms: list[Any] | None


def pool(estimates: Any, variances: Any = None, df_complete: float | None = None) -> Pooled:
    """Combine the analyses of m imputations by Rubin's rules.

    Args:
        estimates: m x k estimates, or m of a single term. Without `variances`: m statsmodels
            results, or m tuples (estimates, variances).
        variances: The squared standard errors in the same form, or m covariance matrices.
        df_complete: The residual degrees of freedom that the analysis has on a complete table.
            By default those of the statsmodels results, or else infinite.
    """
    results = _per_imputation(estimates, "estimates")
    if variances is None:
        pairs = [_pair_from(result) for result in results]
        if df_complete is None:
            df_complete = min(getattr(result, "df_resid", np.inf) for result in results)
    elif len(spreads := _per_imputation(variances, "variances")) == len(results):
        pairs = list(zip(results, spreads, strict=True))
    else:
        raise QimputeError(
            f"There are estimates of {len(results)} imputations but variances of {len(spreads)}. "
            "Give one row of each per imputation."
        )
    first = _numbers(pairs[0][0], "estimates")
    terms = first.terms or list(range(first.values.size))
    by_term = [
        np.array([_aligned(pair[side], first, what, k) for k, pair in enumerate(pairs, 1)])
        for side, what in enumerate(("estimates", "variances"))
    ]
    _check_values(by_term[0], by_term[1], terms)
    fields = _rubins_rules(by_term[0], by_term[1], _checked_df(df_complete))
    if first.values.ndim == 0:
        return Pooled(terms, *(field[0] for field in fields))
    if _is_pandas(pairs[0][0]):
        return Pooled(terms, *(sys.modules["pandas"].Series(field, terms) for field in fields))
    return Pooled(terms, *fields)


def _rubins_rules(estimates: Floats, variances: Floats, df_complete: float) -> list[Floats]:
    m, estimate = len(estimates), estimates.mean(axis=0)
    # Centring on one imputation makes equal estimates give exactly no variance.
    between = (1 + 1 / m) * (estimates - estimates[0]).var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    from_gaps = np.divide(between, total, out=np.zeros_like(total), where=total > 0)
    std_error = np.sqrt(total)
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse_df = from_gaps**2 / (m - 1)
        if np.isfinite(df_complete):
            inverse_df += (df_complete + 3) / ((df_complete + 1) * df_complete * (1 - from_gaps))
        df = 1 / inverse_df
        reach = np.where(df > 0, special.stdtrit(df, 0.975), np.inf) * std_error
        p_value = np.where(df > 0, 2 * special.stdtr(df, -np.abs(estimate) / std_error), 1.0)
    fmi = from_gaps + (1 - from_gaps) * 2 / (df + 3)
    return [estimate, std_error, estimate - reach, estimate + reach, df, p_value, fmi]


def _is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc")


def _per_imputation(given: Any, what: str) -> list[Any]:
    if _is_pandas(given):
        given = [given.iloc[row] for row in range(len(given))]
    elif hasattr(given, "__array__"):
        given = np.atleast_1d(np.asarray(given))
    single = not isinstance(given, Iterable) or isinstance(given, str | Mapping)
    rows = [given] if single else list(given)
    if len(rows) < 2:
        raise QimputeError(
            f"Pooling needs the {what} of at least 2 imputations, and got {len(rows)}: the spread "
            "between imputations is what measures the cost of the gaps. Draw more, such as m=20."
        )
    return rows


def _pair_from(result: Any) -> tuple[Any, Any]:
    # A list of two numbers is more likely two estimates whose variances were forgotten.
    is_nested = isinstance(result, list) and not any(map(np.isscalar, result))
    if (is_nested or isinstance(result, tuple)) and len(result) == 2:
        return result[0], result[1]
    if not (hasattr(result, "params") and hasattr(result, "bse")):
        raise QimputeError(
            f"Cannot pool a {type(result).__name__} without variances. Each analysis must give a "
            "fitted statsmodels result (call .fit()) or a tuple (estimates, variances); or pass "
            "the variances as the second argument."
        )
    pair = result.params, result.bse**2
    if np.ndim(result.params) == 2 and _is_pandas(result.params):
        # A model of several outcomes, such as a multinomial one.
        series = sys.modules["pandas"].Series
        names = [f"{outcome}: {term}" for outcome in pair[0].columns for term in pair[0].index]
        return series(np.ravel(pair[0], "F"), names), series(np.ravel(pair[1], "F"), names)
    flat = np.ravel(pair[0], "F"), np.ravel(pair[1], "F")
    names = getattr(getattr(result, "model", None), "exog_names", None) or []
    if _is_pandas(result.params):
        return pair
    if len(set(names)) == len(flat[0]):
        return dict(zip(names, flat[0], strict=True)), dict(zip(names, flat[1], strict=True))
    return flat


def _numbers(given: Any, what: str) -> _Numbers:
    terms = list(given.index) if _is_pandas(given) else None
    if isinstance(given, Mapping):
        terms, given = list(given), list(given.values())
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise QimputeError(
            f"The {what} must be numbers ({error}). Pass statsmodels results or (estimates, "
            "variances) tuples as the only argument, and df_complete by name."
        ) from error
    if what == "variances" and values.ndim == 2 and values.shape[0] == values.shape[1]:
        values = np.diagonal(values)
    if values.ndim > 1 or not values.size:
        raise QimputeError(
            f"One imputation's {what} have shape {values.shape}. Give one number per term."
        )
    return _Numbers(values, terms)


def _aligned(given: Any, first: _Numbers, what: str, imputation: int) -> Floats:
    """The values in the order of the first imputation's terms."""
    values, terms = _numbers(given, what)
    if terms and first.terms and terms != first.terms:
        if len(set(terms)) == len(terms) == len(first.terms) and set(terms) == set(first.terms):
            return values[[terms.index(term) for term in first.terms]]
        odd = sorted(map(str, set(terms) ^ set(first.terms)))
        fault = f"only one of them has {listed_names(odd)}" if odd else "a name is repeated"
    elif values.size != first.values.size:
        fault = f"there are {values.size} against {first.values.size}"
    else:
        return np.atleast_1d(values)
    raise QimputeError(
        f"The {what} of imputation {imputation} are for other terms than the estimates of "
        f"imputation 1: {fault}. Fit the same model to every table; if a rare label is absent "
        "from some, merge it with another or fix the categories."
    )


def _check_values(estimates: Floats, variances: Floats, terms: list[Any]) -> None:
    usable = np.isfinite(estimates) & np.isfinite(variances) & (variances >= 0)
    if not usable.all():
        row, term = np.argwhere(~usable)[0]
        raise QimputeError(
            f"Term {terms[term]!r} has estimate {estimates[row, term]} and variance "
            f"{variances[row, term]} in imputation {row + 1}; both must be finite, and a variance "
            "not negative. Check that the analysis converged, or leave that term out."
        )


def _checked_df(df_complete: Any) -> float:
    if df_complete is None:
        return np.inf
    if isinstance(df_complete, bool) or not isinstance(df_complete, Real) or df_complete <= 0:
        df = np.nan
    else:
        df = float(df_complete)
    if np.isnan(df):
        raise QimputeError(
            f"df_complete must be a positive number, not {df_complete!r}: the rows of the "
            "analysis less its parameters."
        )
    return df
