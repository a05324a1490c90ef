"""Sets from CVXPY's constraints: its conic form, simplified, and written as built-in sets."""
