"""Column kinds; cells to numbers and bits, and back."""
