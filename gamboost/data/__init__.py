"""The one place where data come in: frames, expressions, variables, rows."""
