"""What both fitters stand on: band storage and the quadratic programme."""
