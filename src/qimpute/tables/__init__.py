"""Tables in memory: their cells, the kinds of their columns, and values back to cells."""
