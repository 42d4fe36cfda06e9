"""Whether to trust a fill: scores on hidden cells, plots and the report."""
