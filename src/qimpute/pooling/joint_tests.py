"""Tests of several terms at once: D1 from nested fits, and D2 from chi-square statistics."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from qimpute.arrays import Floats
from qimpute.errors import QimputeError, listed_names
from qimpute.pooling.results import Estimates, read_results
from qimpute.pooling.rubin import complete_df
from qimpute.pooling.terms import by_term, is_pandas, numbers_of, per_imputation

# Terms whose correlation matrix has a smaller eigenvalue are collinear, up to rounding.
_SINGULAR = 1e-12


@dataclass(frozen=True, repr=False)
class JointTest:
    """A pooled test. The statistic follows an F distribution with `df1` and `df2`.

    Attributes:
        riv: The relative increase in variance that the gaps cause.
        method: "D1" or "D2".
        terms: The terms that D1 tested against zero.
    """

    statistic: float
    df1: float
    df2: float
    p_value: float
    riv: float
    method: str
    terms: tuple[Any, ...] = ()

    def __repr__(self) -> str:
        tested = f" of {listed_names(self.terms)}" if self.terms else ""
        return (
            f"{self.method} test{tested}: F({self.df1:g}, {self.df2:.1f}) = {self.statistic:.4g}, "
            f"p = {self.p_value:.3g}"
        )


def pool_nested(full: Any, reduced: Any, df_complete: float | None = None) -> JointTest:
    """D1 (Li, Raghunathan and Rubin, 1991): are the terms that only the full model has all zero?

    `full` and `reduced` hold one result per imputation, of any kind that `pool` takes.
    """
    full, reduced = per_imputation(full, "full fits"), per_imputation(reduced, "reduced fits")
    readings = read_results(full)
    terms, estimates, variances = by_term(readings)
    tested = _tested_terms(readings[0], read_results(reduced))
    _check_same_data(full[0], reduced[0])
    at = [terms.index(term) for term in tested]
    m, k = len(full), len(at)
    if k == 1:
        within = variances[:, at].mean(axis=0, keepdims=True)
    else:
        within = np.mean([_covariance(reading, tested) for reading in readings], axis=0)
    # In units of the standard errors, so that terms of very different sizes lose no digits.
    units = np.sqrt(np.diagonal(within))
    if not units.all() or np.linalg.eigvalsh(within / np.outer(units, units))[0] < _SINGULAR:
        raise QimputeError(
            f"Cannot test {listed_names(tested)} together: their covariance matrix is singular. "
            "Drop a term that the others determine; with clusters, test fewer terms than clusters."
        )
    precision, scaled = np.linalg.inv(within / np.outer(units, units)), estimates[:, at] / units
    between = np.atleast_2d(np.cov(scaled - scaled[0], rowvar=False))
    riv = (1 + 1 / m) * np.trace(between @ precision) / k
    statistic = scaled.mean(axis=0) @ precision @ scaled.mean(axis=0) / (k * (1 + riv))
    df2 = _d1_df(k, m, riv, complete_df(df_complete, readings))
    return _f_test(statistic, k, df2, riv, "D1", tuple(tested))


def pool_chi_squares(statistics: Any, df: Any) -> JointTest:
    """D2 (Li, Meng, Raghunathan and Rubin, 1991), from one chi-square statistic per imputation."""
    values = per_imputation(statistics, "statistics")
    if isinstance(df, bool) or not isinstance(df, Real) or not 0 < float(df) < np.inf:
        raise QimputeError(
            f"df must be the positive degrees of freedom of the chi-square statistic, not {df!r}. "
            "To compare two fitted models, give the reduced one instead."
        )
    for imputation, value in enumerate(values, 1):
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not is_number or not 0 <= value < np.inf:
            raise QimputeError(
                f"Imputation {imputation} gave {value if is_number else type(value).__name__}, "
                "which is not a chi-square statistic. Return one number that is not negative: a "
                "test's .statistic, the square of a z or t, or an F times its first df."
            )
    m, k, roots = len(values), float(df), np.sqrt(np.array(values, dtype=float))
    riv = (1 + 1 / m) * (roots - roots[0]).var(ddof=1)
    statistic = (np.mean(roots**2) / k - (m + 1) / (m - 1) * riv) / (1 + riv)
    df2 = k ** (-3 / m) * (m - 1) * (1 + 1 / riv) ** 2 if riv else np.inf
    return _f_test(max(statistic, 0), k, df2, riv, "D2", ())


def _f_test(
    statistic: float, df1: float, df2: float, riv: float, method: str, terms: tuple[Any, ...]
) -> JointTest:
    # Beyond this the two distributions agree to more digits than SciPy's F keeps.
    if df2 > 1e10:
        p_value = special.chdtrc(df1, df1 * statistic)
    else:
        p_value = special.fdtrc(df1, df2, statistic)
    return JointTest(float(statistic), df1, float(df2), float(p_value), float(riv), method, terms)


def _d1_df(k: int, m: int, riv: float, df_complete: float) -> float:
    """Reiter's (2007) degrees of freedom, or Li's if the complete table's are infinite."""
    t = k * (m - 1)
    if riv == 0:
        large_sample = np.inf
    elif t > 4:
        large_sample = 4 + (t - 4) * (1 + (1 - 2 / t) / riv) ** 2
    else:
        large_sample = t * (1 + 1 / k) * (1 + 1 / riv) ** 2 / 2
    if np.isinf(df_complete):
        return large_sample
    observed = df_complete * (df_complete + 1) / (df_complete + 3)
    if riv == 0:
        return observed
    a = riv * t / (t - 2) if t >= 4 else np.inf
    less_2, less_4 = observed - 2 * (1 + a), observed - 4 * (1 + a)
    if less_4 <= 0:
        # Reiter's formula falls to 4 at the edge of its range, and is erratic beyond it. There,
        # combine the two limits as Barnard and Rubin do for one term.
        return min(4, 1 / (1 / large_sample + (1 + riv) / observed))
    if t == 4:
        return 4
    second_order = (
        less_2 / ((1 + a) ** 2 * less_4)
        + 8 * less_2 / ((1 + a) * less_4**2)
        + 4 / ((1 + a) * less_4)
        + 4 / (less_4 * less_2)
        + 16 * less_2 / less_4**3
        + 8 / less_4**2
    )
    return 4 + 1 / (1 / less_4 + a**2 * second_order / (t - 4))


def _names(reading: Estimates) -> list[Any]:
    names = numbers_of(reading.estimates, "estimates").terms
    if not names or len(set(names)) < len(names):
        raise QimputeError(
            "A joint test matches the two models' terms by name, and these lack distinct names. "
            "Fit with a formula or a DataFrame, or give the estimates as a dict or a Series."
        )
    return names


def _tested_terms(full: Estimates, reduced: list[Estimates]) -> list[Any]:
    by_term(reduced)  # Checks that every table's reduced model has the same terms.
    terms, kept = _names(full), _names(reduced[0])
    if extra := [term for term in kept if term not in terms]:
        raise QimputeError(
            f"The reduced model has {listed_names(extra)}, which the full one lacks. Give the full "
            "model first, and write it as the reduced one plus the terms to test."
        )
    if len(terms) == len(kept):
        raise QimputeError(
            "The two models have the same terms. Leave those to test out of the reduced one."
        )
    return [term for term in terms if term not in kept]


def _check_same_data(full: Any, reduced: Any) -> None:
    """Refuse fits to different data. Names cannot tell: statsmodels calls any first column x1."""
    first, second = _data_of(full), _data_of(reduced)
    for what in first:
        if what in second and not np.array_equal(first[what], second[what]):
            raise QimputeError(
                f"The two models are not nested: they differ in {what}. Fit both to the same rows "
                "and outcome, with a formula or a DataFrame so that each term has its own name."
            )


def _data_of(result: Any) -> dict[str, Any]:
    model = getattr(result, "model", None)
    data = {
        "their number of rows": getattr(result, "nobs", None),
        "their outcome": getattr(model, "endog", getattr(result, "outcome", None)),
    }
    design = np.asarray(getattr(model, "exog", None))
    if design.ndim == 2:
        # The names go on to parameters that have no column, such as a dispersion.
        columns = zip(getattr(model, "exog_names", None) or [], design.T, strict=False)
        data |= {f"the values of {name!r}": column for name, column in columns}
    return {what: value for what, value in data.items() if value is not None}


def _covariance(reading: Estimates, tested: list[Any]) -> Floats:
    """The tested terms' block of one fit's covariance matrix."""
    names = _names(reading)
    given: Any = reading.covariance() if reading.covariance else None
    if is_pandas(given) and np.ndim(given) == 2 and set(given.index) == set(names):
        given = given.loc[names, names] if set(given.columns) == set(names) else given
    matrix = np.asarray(given if np.ndim(given) == 2 else [], dtype=float)
    variances = by_term([reading])[2][0]
    # A robust fit of lifelines keeps the plain matrix, which its own errors do not come from.
    if matrix.shape != (len(names),) * 2 or not np.allclose(matrix.diagonal(), variances, atol=0):
        raise QimputeError(
            "A joint test needs the covariance matrix behind the full model's standard errors, "
            "and this analysis does not give it. Return (estimates, covariance matrix), or pool a "
            "chi-square statistic with draws.test(statistic, df=...)."
        )
    at = [names.index(term) for term in tested]
    return matrix[np.ix_(at, at)]
