"""Drawing numbers: circuits say where in the column a value lies, and observed rows give it."""
