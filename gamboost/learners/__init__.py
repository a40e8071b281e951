"""Base-learners: each is a design, a penalty and constraint rows. No boosting here."""
