"""The boosting itself, on arrays only."""
