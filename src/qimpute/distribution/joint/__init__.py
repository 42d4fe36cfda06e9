"""A whole row in one circuit: a chain of QICs, each target a control of the later ones.

A column's *state* is its label's code or its number's bin. Its qubits spell that in binary.
"""
