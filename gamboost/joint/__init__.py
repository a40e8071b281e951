"""The joint fit: all terms at once, at their penalised optimum. Arrays only."""
