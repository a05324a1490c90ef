"""The option `metric=`: closest points where lengths are √(vᵀMv)."""
