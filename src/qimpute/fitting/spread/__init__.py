"""Calibrating the quantiles of a number on the errors of its held-out cells."""
