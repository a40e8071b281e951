"""Bootstrap replicates of a fit, and the limits that they give."""
