"""Point fills, and the scikit-learn wrapper around them."""
