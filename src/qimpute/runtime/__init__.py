"""How work runs: compiled kernels, cores, memory and progress."""
