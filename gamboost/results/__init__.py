"""The objects that users get back: documented faces of those in `fits`."""
