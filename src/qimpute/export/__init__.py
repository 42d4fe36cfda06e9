"""A column's circuits, with the maps that an outside program needs to use them."""
