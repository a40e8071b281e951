"""The saved file: its schema, its migrations and its archive."""
