"""The estimator, its sweeps, draws, pooling and the model file."""
