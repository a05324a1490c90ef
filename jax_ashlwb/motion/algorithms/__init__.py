"""The searches in time for one pair of moving parts."""
