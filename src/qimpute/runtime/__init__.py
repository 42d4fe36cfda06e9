"""Compilation, threads and progress, for whatever does heavy work."""
