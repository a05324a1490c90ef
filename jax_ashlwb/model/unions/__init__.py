"""The parts of a union, stored as arrays."""
