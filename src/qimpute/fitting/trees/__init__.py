"""Boosted trees on an angle."""
