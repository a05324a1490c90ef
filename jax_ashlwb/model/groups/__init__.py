"""Constraint groups: like members, stacked so that one traced function serves them all."""
