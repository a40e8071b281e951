"""The members of `Results`, by what a fit needs for them."""
