"""What a summary says, and its tables as text, HTML and LaTeX."""
