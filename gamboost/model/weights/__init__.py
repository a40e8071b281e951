"""How much each row counts: the user's weights, and resamples as weights."""
