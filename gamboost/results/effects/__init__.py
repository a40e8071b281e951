"""The effect of some terms, with or without a band."""
