"""The gate list, the ansatz builders and the closed form. NumPy only."""

from qimpute.circuit.circuit import Circuit

__all__ = ["Circuit"]
