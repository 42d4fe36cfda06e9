"""Angles and rules from arrays."""
