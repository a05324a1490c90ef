"""What sums, products and images of sets have in common."""
