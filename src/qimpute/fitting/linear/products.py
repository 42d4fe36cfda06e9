"""Which products of two features are worth a term.

Trees follow an interaction only in steps, which is too coarse for draws to preserve its
coefficient in a later analysis.
"""

from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.readout import Link
from qimpute.fitting.linear.ridge import Centred, LinearFit
from qimpute.runtime.kernels import kernel
from qimpute.sampling.weights import weighed

# Pairs picked by chance may together explain this share of the residual variance.
_NOISE_SHARE = 0.02
# Each product needs rows to be estimated from, and has a rule per pair of digits.
_ROWS_PER_PRODUCT = 20
MAX_PRODUCTS = 24
# With many rows per pair the bar falls to zero; this keeps out pairs that explain nothing.
_LOWEST_BAR = 0.5
# With few rows the bar is at least this over their number. The posterior of a chance product
# would not show how far it leads astray.
_BAR_ROWS = 400
# A knot of the straightened curve is a mean of enough rows to be steady.
_ROWS_PER_KNOT = 30
_MAX_KNOTS = 40

_find_pulls, _choose_products = kernel("find_pulls"), kernel("choose_products")


class Products(NamedTuple):
    """Each product's two factors, and the features followed by the products of centred ones."""

    first: Indices
    second: Indices
    extended: Centred


def promising_products(fit: LinearFit, y: Floats, allowed: Indices, *, link: Link) -> Products:
    """Chooses products by score tests, whose bar falls with the rows per pair, into the free room.

    `allowed` are the places of the pairs to test, in a matrix of features by features.
    """
    from scipy.special import chdtri

    features = fit.features
    (n_features, n_rows), n_effective = features.lines.shape, features.n_effective
    rows = {"n_rows": n_rows, "row_weights": features.row_weights, "n_effective": n_effective}
    pulls = np.empty(n_rows, dtype=np.float32)
    _find_pulls(y=y, theta=fit.theta, link=link, pulls=pulls, **rows)
    # A yes/no tells less per row than a number, and a rare one less again.
    worth = n_effective * (3 * y.var() if link.is_binary else 1)
    # For a chi-square X, E[X; X > bar] is the tail of a chi-square with 3 degrees of freedom.
    bar = chdtri(3, min(_NOISE_SHARE * worth / max(len(allowed), 1), 1))
    most = min(int(n_effective) // _ROWS_PER_PRODUCT, len(features.room) - n_features)
    pairs, means = np.empty(most, dtype=np.int64), np.empty(most)
    count = _choose_products(
        lines=features.room,
        n_features=n_features,
        gram=fit.gram,
        scores=(features.lines * pulls) @ features.lines.T,
        pulls=pulls,
        allowed=allowed,
        n_allowed=len(allowed),
        bar=max(bar, _LOWEST_BAR, _BAR_ROWS / n_effective),
        most=most,
        pairs=pairs,
        means=means,
        **rows,
    )
    means = np.concatenate([features.means, means[:count]])
    first, second = np.divmod(pairs[:count], n_features)
    return Products(first, second, Centred(features.room, means, features.row_weights))


def straightened(y: Floats, theta: Floats, row_weights: Floats | None = None) -> Floats:
    """`y` without its curve along `theta`.

    The residuals' windows follow that curve already. Products that followed it too would be
    parabolas, which turn back where rows are few.
    """
    order, n_knots = np.argsort(theta), min(len(y) // _ROWS_PER_KNOT + 1, _MAX_KNOTS)
    starts = np.arange(n_knots) * len(y) // n_knots
    lines = weighed(np.array([theta, y - theta, np.ones(len(y))]).T, row_weights).T
    sums = np.add.reduceat(lines.take(order, axis=1), starts, axis=1)
    # Interpolation is far quicker at ascending points.
    curve = np.empty(len(y))
    curve[order] = np.interp(theta[order], sums[0] / sums[2], sums[1] / sums[2])
    return y - curve
