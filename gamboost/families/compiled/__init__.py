"""The losses as compiled loops over rows, which boosting calls by their address."""
