"""Sums, images and padded intersections, written with auxiliary points."""
