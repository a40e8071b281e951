"""The objects that users get back: the documented faces of fits and bands."""
