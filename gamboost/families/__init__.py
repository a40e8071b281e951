"""Losses, their gradients and their start values."""
