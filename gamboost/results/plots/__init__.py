"""What plots show, and their drawing, which loads matplotlib only on demand."""
