"""Dense and sparse linear maps."""
