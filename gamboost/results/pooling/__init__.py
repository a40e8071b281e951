"""One effect, pooled over separate fits."""
