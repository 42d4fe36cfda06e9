"""What a column's cells mean, and how a fill is spelled among them."""
