"""Tidy frames to figures. matplotlib is slow to load, so import these on demand."""
