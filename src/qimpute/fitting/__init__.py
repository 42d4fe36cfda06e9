"""Learners: from rows of signals and targets to a qubit's angles and rules."""
