"""Finding the relations that hold in a table's observed rows."""
