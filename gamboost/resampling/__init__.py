"""Resamples as weight vectors, and what is computed from many of them."""
