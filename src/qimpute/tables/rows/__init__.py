"""Rows that belong together: groups, and order in time."""
