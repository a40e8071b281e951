"""What users call: the models, their results, and saving them."""
