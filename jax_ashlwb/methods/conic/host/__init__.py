"""The conic route's NumPy side. Arrays have the problems of a batch along their last axis."""
