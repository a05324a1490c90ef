"""Distance and penetration depth of two solids in 2-D or 3-D, by GJK and EPA."""
