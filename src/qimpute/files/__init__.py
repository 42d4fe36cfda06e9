"""Between a file and a table: `formats` finds the cells, `columns` reads and spells them."""
