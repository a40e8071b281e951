"""The families that ship, each with its loss."""
