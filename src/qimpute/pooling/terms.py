"""The imputations' estimates and variances as checked arrays, matched by term."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qimpute.arrays import Floats
from qimpute.errors import QimputeError, listed_names


class Numbers(NamedTuple):
    """One imputation's estimates or variances."""

    values: Floats
    terms: list[Any] | None


def by_term(pairs: Sequence[Sequence[Any]]) -> tuple[list[Any], Floats, Floats]:
    """The first imputation's terms, and all estimates and variances as m x k arrays."""
    first = numbers_of(pairs[0][0], "estimates")
    terms = first.terms or list(range(first.values.size))
    estimates, variances = (
        np.array([_aligned(pair[side], first, what, k) for k, pair in enumerate(pairs, 1)])
        for side, what in enumerate(("estimates", "variances"))
    )
    _check_values(estimates, variances, terms)
    return terms, estimates, variances


def is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc")


def per_imputation(given: Any, what: str) -> list[Any]:
    if is_pandas(given):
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


def numbers_of(given: Any, what: str) -> Numbers:
    terms = list(given.index) if is_pandas(given) else None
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
    return Numbers(values, terms)


def _aligned(given: Any, first: Numbers, what: str, imputation: int) -> Floats:
    """The values in the order of the first imputation's terms."""
    values, terms = numbers_of(given, what)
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
