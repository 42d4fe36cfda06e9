"""From cells to input bits, and from angles back to values."""
