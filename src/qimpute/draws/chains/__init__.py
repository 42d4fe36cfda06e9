"""Chained equations: each column in turn is refitted and drawn, until the chains have settled."""
