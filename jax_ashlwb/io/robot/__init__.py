"""Robots in URDF, SRDF and MJCF files."""
