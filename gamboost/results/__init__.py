"""The objects that users get back, and all that they can be asked."""
