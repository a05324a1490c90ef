"""Projection onto {y : f(y) ≤ 0} for a convex function f that is known only by its values."""
