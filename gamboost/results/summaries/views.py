"""Small HTML views for notebooks."""

import html
from collections.abc import Sequence

import pandas as pd

# These classes keep MathJax from reading a dollar sign in a name as mathematics.
LITERAL = '<div class="tex2jax_ignore mathjax_ignore">{}</div>'
_MOST_ROWS = 40

# A table: its title, its headers if any, its rows, and an l or r for each column.
Sheet = tuple[str, Sequence[str] | None, list[list[str]], str]


def html_view(heading: str, frame: pd.DataFrame) -> str:
    table = ""
    if len(frame):
        table = frame.to_html(max_rows=_MOST_ROWS, float_format="{:.4g}".format)
    return LITERAL.format(f"<p>{html.escape(heading)}</p>{table}")
