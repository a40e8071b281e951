"""Tables as text, HTML and LaTeX. Imported on demand, as statsmodels loads slowly."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import Cell, SimpleTable

from gamboost.results.summaries.views import LITERAL, Sheet

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?%?|inf)")
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "×": r"$\times$",
    "[": "{[}",
    "]": "{]}",
    **{sign: "\\" + sign for sign in "#$%&_{}"},
}
_TEXT_STYLE = {
    "header_align": "c",
    "colsep": "  ",
    "title_align": "l",
    "table_dec_below": "-",
}


class Tables(Summary):
    """statsmodels' summary, with names that stay text in HTML and in LaTeX."""

    def __init__(self, sheets: list[Sheet], notes: list[str]) -> None:
        super().__init__()
        self._sheets, self._notes = sheets, notes
        self.tables = self._render(str)
        if notes:
            self.add_extra_txt([textwrap.fill(note, 78) for note in notes])

    def _render(self, escape: Callable[[str], str]) -> list[SimpleTable]:
        tables = []
        for title, headers, rows, aligns in self._sheets:
            table = SimpleTable(
                [list(map(escape, row)) for row in rows],
                headers,
                title=escape(title) or None,
                txt_fmt=_TEXT_STYLE | {"data_aligns": aligns},
            )
            for k, header in enumerate(headers or ()):
                table[0][k] = Cell(header, "header", table[0], align=aligns[k])
            tables.append(table)
        return tables

    def as_text(self) -> str:
        tables = [table.as_text() for table in self.tables]
        text = "\n\n".join([*tables, *filter(None, [self.extra_txt])])
        return "\n".join(line.rstrip() for line in text.split("\n"))

    def as_html(self) -> str:
        tables = [table.as_html() for table in self._render(html.escape)]
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes]
        return LITERAL.format("\n".join(tables + notes))

    def as_latex(self) -> str:
        tables = map(_tabular, self._sheets)
        return "\n\n".join([*tables, *map(_latex, self._notes)])

    def as_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for title, headers, rows, _ in self._sheets:
            if title:
                writer.writerow([_inert(title)])
            if headers:
                writer.writerow(map(_inert, headers))
            writer.writerows(map(_inert, row) for row in rows)
        writer.writerows([_inert(note)] for note in self._notes)
        return text.getvalue()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """None, so that notebooks show the HTML."""


def _latex(text: str) -> str:
    return re.sub(".", lambda sign: _LATEX.get(sign[0], sign[0]), text)


def _tabular(sheet: Sheet) -> str:
    """statsmodels would put the header into a table of its own."""
    title, headers, rows, aligns = sheet

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(_latex, cells)) + r" \\"

    head = [line(headers), r"\midrule"] if headers else []
    if title:
        spanning = rf"\multicolumn{{{len(aligns)}}}{{l}}{{{_latex(title)}}} \\"
        head = [spanning, r"\midrule", *head]
    begin = r"\begin{center}", rf"\begin{{tabular}}{{{aligns}}}", r"\toprule"
    end = r"\bottomrule", r"\end{tabular}", r"\end{center}"
    return "\n".join([*begin, *head, *map(line, rows), *end])


def _inert(cell: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    live = cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if live and not _NUMBER.fullmatch(cell) else cell
