"""A formula bound to data: terms, training rows, and how to read new rows."""
