"""From a fit to what its plots show."""
