"""What a fit says of whole rows: comparisons, new responses and survival."""
