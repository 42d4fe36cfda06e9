"""One module per file format. Each finds a file's cells and writes fills back among them."""
