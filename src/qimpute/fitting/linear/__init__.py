"""The main effects: penalised regression on features and on products of two."""
