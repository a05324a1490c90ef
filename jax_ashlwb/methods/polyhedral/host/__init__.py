"""The solver for large polyhedra, in NumPy and float64. It runs in one callback a solve."""
