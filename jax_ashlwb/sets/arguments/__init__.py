"""Checking and converting what users pass to a set's constructor."""
