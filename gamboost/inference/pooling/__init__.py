"""A random-effects meta-analysis of one effect over separate fits."""
