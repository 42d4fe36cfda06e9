"""Between a file and a table: `formats` finds the cells, `spelling` reads and spells them."""
