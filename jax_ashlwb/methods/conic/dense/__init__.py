"""The conic route in JAX alone, with dense factors, for rows and second-order cones."""
