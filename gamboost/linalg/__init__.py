"""What both fitters stand on: designs, their kernels and the quadratic programme."""
