"""Formula text to term specifications. Nothing here sees data."""
