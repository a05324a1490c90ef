"""Continuous collision detection: the time of impact and the least distance along a motion."""
