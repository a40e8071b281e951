"""Simulations with a known truth. Each module has the `CASES` of `truth.py`."""
