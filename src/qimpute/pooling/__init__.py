"""One estimate, interval or test from the analyses of m completed tables."""

from qimpute.pooling.rubin import Pooled, pool

__all__ = ["Pooled", "pool"]
