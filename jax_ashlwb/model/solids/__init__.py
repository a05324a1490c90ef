"""Shapes in 2-D and 3-D, in the form that the collision kernel reads."""
