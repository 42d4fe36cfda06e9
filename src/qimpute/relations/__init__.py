"""Relations between the cells of a row: declaring them, and keeping them in fills and draws."""
