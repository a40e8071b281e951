"""From a term's specification and the training data to its basis."""
