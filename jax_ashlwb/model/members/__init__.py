"""Single sets with a projector, and the protocols by which solvers query them."""
