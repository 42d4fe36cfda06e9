"""Draws in a file or a pickle. docs/model-file.md describes the format."""
