"""Boosting proposes the terms, and a joint fit of those that stay is the result."""
