"""X, the coordinates, S and V = (H + S)⁻¹. Only these know how they are stored."""
