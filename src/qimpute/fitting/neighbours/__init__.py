"""Choosing what a column's circuits read of other rows, and training them on it."""
