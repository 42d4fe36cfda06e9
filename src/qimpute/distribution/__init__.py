"""The paper's task: a circuit for a given distribution of bits."""
