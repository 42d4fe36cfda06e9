"""What a fitted table is, how it is evaluated, and its file."""
