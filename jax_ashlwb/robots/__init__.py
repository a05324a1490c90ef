"""Articulated robots: their kinematics, their collision shapes and their motions."""
