"""What fills a column, in words for people."""
