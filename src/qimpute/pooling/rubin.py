"""Rubin's rules: one estimate and interval from the analyses of m completed tables."""

import math
import sys
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from qimpute.arrays import Floats
from qimpute.errors import QimputeError, require
from qimpute.pooling.results import Estimates, read_results
from qimpute.pooling.terms import by_term, is_pandas, numbers_of, per_imputation

FIELDS = ("estimate", "std_error", "lower", "upper", "df", "p_value", "fmi")
# By how much a standard error may vary between two sets of draws before more are advised.
_STD_ERROR_NOISE = 0.05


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
        m_needed: How many imputations to draw, if there were too few for the missing information.
        notes: What the printed table says below its rows.
    """

    terms: list[Any]
    estimate: Any
    std_error: Any
    lower: Any
    upper: Any
    df: Any
    p_value: Any
    fmi: Any
    # Pickles of the first release lack these two, and find the defaults on the class.
    m_needed: int | None = None
    notes: tuple[str, ...] = ()

    def to_pandas(self) -> Any:
        """The printed table as a DataFrame, one row per term."""
        columns = {field: np.ravel(getattr(self, field)) for field in FIELDS}
        return require("pandas", "stats").DataFrame(columns, self.terms).rename_axis("term")

    def __repr__(self) -> str:
        names = ["term", *map(str, self.terms)]
        columns = [[name.ljust(max(map(len, names))) for name in names]]
        for field in FIELDS:
            form = {"df": ".1f", "p_value": ".3g", "fmi": ".3f"}.get(field, ".6g")
            texts = [field, *(format(value, form) for value in np.ravel(getattr(self, field)))]
            columns.append([text.rjust(max(map(len, texts))) for text in texts])
        lines = ["  ".join(row) for row in zip(*columns, strict=True)]
        if self.m_needed:
            # Beside its term, so that a program that reads the table still finds one line a term.
            lines[1 + np.argmax(self.fmi)] += f"  <- too few imputations: draw m={self.m_needed}"
        return "\n".join([*lines, *self.notes])


def pool(estimates: Any, variances: Any = None, df_complete: float | None = None) -> Pooled:
    """Combine the analyses of m imputations by Rubin's rules.

    Args:
        estimates: m x k estimates, or m of a single term. Without `variances`: m statsmodels
            results, m Cox fits of lifelines, or m tuples (estimates, variances).
        variances: The squared standard errors in the same form, or m covariance matrices.
        df_complete: The residual degrees of freedom that the analysis has on a complete table.
            By default those of the fits, or else infinite.

    Examples:
        >>> from qimpute import pool
        >>> pooled = pool([1.0, 1.2, 1.1], [0.04, 0.04, 0.04])
        >>> print(f"{pooled.estimate:.2f} with a standard error of {pooled.std_error:.2f}")
        1.10 with a standard error of 0.23
    """
    results = per_imputation(estimates, "estimates")
    if variances is None:
        readings = read_results(results)
    elif len(spreads := per_imputation(variances, "variances")) == len(results):
        readings = [Estimates(*pair) for pair in zip(results, spreads, strict=True)]
    else:
        raise QimputeError(
            f"There are estimates of {len(results)} imputations but variances of {len(spreads)}. "
            "Give one row of each per imputation."
        )
    terms, values, squared_errors = by_term(readings)
    fields: list[Any] = rubins_rules(values, squared_errors, complete_df(df_complete, readings))
    if numbers_of(readings[0].estimates, "estimates").values.ndim == 0:
        fields = [field[0] for field in fields]
    elif is_pandas(readings[0].estimates):
        fields = [sys.modules["pandas"].Series(field, terms) for field in fields]
    named = dict(zip(FIELDS, fields, strict=True))
    m_needed = _m_needed(values, squared_errors)
    return Pooled(terms, **named, m_needed=m_needed, notes=_notes(readings))


def _total_variance(estimates: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Each term's total variance, and the share of it that the gaps cause."""
    # Centring on one imputation makes equal estimates give exactly no variance.
    between = (1 + 1 / len(estimates)) * (estimates - estimates[0]).var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    return total, np.divide(between, total, out=np.zeros_like(total), where=total > 0)


def rubins_rules(estimates: Floats, variances: Floats, df_complete: float) -> list[Floats]:
    """The numeric fields of `Pooled`, from m x k estimates and variances."""
    m, estimate = len(estimates), estimates.mean(axis=0)
    total, from_gaps = _total_variance(estimates, variances)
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


def _m_needed(estimates: Floats, variances: Floats) -> int | None:
    """Von Hippel's (2020) rule, m = 1 + (share / noise)^2 / 2, rounded up to a multiple of ten."""
    share = _total_variance(estimates, variances)[1].max()
    needed = 1 + (share / _STD_ERROR_NOISE) ** 2 / 2
    return 10 * math.ceil(needed / 10) if needed > len(estimates) else None


def _notes(readings: list[Estimates]) -> tuple[str, ...]:
    notes = [readings[0].note] if readings[0].note else []
    for term in readings[0].unpooled or {}:
        mean = np.mean([(reading.unpooled or {}).get(term, np.nan) for reading in readings])
        notes.append(f"{term}: {mean:.6g} on average (a variance parameter, so no interval)")
    return tuple(notes)


def complete_df(df_complete: Any, readings: list[Estimates]) -> float:
    """The degrees of freedom on a complete table: as given, or else the fewest of any fit."""
    if df_complete is None:
        df_complete = min(reading.df for reading in readings)
    is_number = isinstance(df_complete, Real) and not isinstance(df_complete, bool)
    if not is_number or not df_complete > 0:
        raise QimputeError(
            f"df_complete must be a positive number, not {df_complete!r}: the rows of the "
            "analysis less its parameters."
        )
    return float(df_complete)
