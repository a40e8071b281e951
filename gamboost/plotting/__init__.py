"""Tidy frames to matplotlib figures. Imported only when a plot is asked for."""
