"""Pooled R squared, by Rubin's rules on Fisher's z scale (Harel, 2009)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from qimpute.errors import QimputeError
from qimpute.pooling.results import is_a
from qimpute.pooling.rubin import rubins_rules
from qimpute.pooling.terms import per_imputation


@dataclass(frozen=True, repr=False)
class RSquared:
    """A pooled R squared, its 95% interval, and its fraction of missing information."""

    estimate: float
    lower: float
    upper: float
    fmi: float

    def __repr__(self) -> str:
        return (
            f"R-squared {self.estimate:.4f} (95% interval {self.lower:.4f} to {self.upper:.4f}), "
            f"fmi {self.fmi:.3f}"
        )


def pool_r_squared(fits: Any, *, adjusted: bool = False) -> RSquared:
    """Pool the R squared of one linear fit per imputation."""
    fits, field = per_imputation(fits, "fits"), "rsquared_adj" if adjusted else "rsquared"
    for fit in fits:
        if getattr(fit, field, None) is None or is_a(fit, "statsmodels", "QuantRegResults"):
            raise QimputeError(
                f"This {type(fit).__name__} has no R-squared. Give a linear model fitted by least "
                "squares, such as statsmodels' OLS."
            )
    shares, rows = np.array([(getattr(fit, field), fit.nobs) for fit in fits], dtype=float).T
    if not np.isfinite(shares).all() or rows.min() <= 3:
        raise QimputeError("R-squared needs an outcome that varies, and at least 4 rows.")
    # An adjusted value can be negative, and a perfect fit's z would be infinite.
    z = np.arctanh(np.sqrt(np.clip(shares, 0, 1 - 1e-15)))
    pooled = rubins_rules(z[:, None], 1 / (rows[:, None] - 3), np.inf)
    centre, std_error, *_, fmi = (field[0] for field in pooled)
    reach = special.ndtri(0.975) * std_error
    # Squaring a negative lower end would turn it into a positive one.
    ends = np.tanh([centre, max(centre - reach, 0), centre + reach]) ** 2
    return RSquared(float(ends[0]), float(ends[1]), float(ends[2]), float(fmi))
