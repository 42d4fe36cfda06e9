"""Multiple imputation: chains, their tables, and pooling."""
