"""What a column is: labels or numbers, and how that is decided."""
