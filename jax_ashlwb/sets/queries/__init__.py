"""Queries on any set, and the preprocessing of concrete ones."""
