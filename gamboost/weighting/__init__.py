"""How much each row counts, and what is known of its variance."""
