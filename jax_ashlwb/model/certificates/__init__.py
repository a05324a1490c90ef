"""What an iterate proves: bounds on the distance, and emptiness."""
