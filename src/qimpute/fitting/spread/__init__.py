"""Calibrating a number's distribution round what its circuit reads."""
