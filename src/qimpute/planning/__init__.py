"""From the user's options and a table's cells to its plan."""
