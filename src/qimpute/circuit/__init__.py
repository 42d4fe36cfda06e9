"""The gate list, the ansatz builders and the closed form. NumPy only."""
