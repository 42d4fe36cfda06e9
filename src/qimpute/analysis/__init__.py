"""The analysis model: a formula, its design matrix, its fit and its likelihood."""
