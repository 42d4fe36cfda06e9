"""Small circuits that imitate full ones, for a budget of qubits or gates."""
