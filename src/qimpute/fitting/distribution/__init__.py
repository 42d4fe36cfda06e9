"""Fitting a circuit to a conditional distribution p(1|n), by the Hellinger distance."""

from qimpute.fitting.distribution.fit import fit_distribution

__all__ = ["fit_distribution"]
