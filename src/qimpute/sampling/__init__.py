"""Which rows of a long table are worked on: in memory, or as its parts stream by."""
