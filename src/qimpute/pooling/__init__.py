"""One estimate, interval or test from the analyses of m completed tables."""

from qimpute.pooling.joint_tests import JointTest, pool_chi_squares, pool_nested
from qimpute.pooling.r_squared import RSquared, pool_r_squared
from qimpute.pooling.rubin import Pooled, pool

__all__ = [
    "JointTest",
    "Pooled",
    "RSquared",
    "pool",
    "pool_chi_squares",
    "pool_nested",
    "pool_r_squared",
]
