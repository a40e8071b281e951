"""The summary tables. Imported on demand, as statsmodels is slow to load."""

import html
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from gamboost.models.views import LITERAL

_MOST_ROWS = 60
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
_LATEX |= {"×": r"$\times$", "[": "{[}", "]": "{]}"} | {
    sign: "\\" + sign for sign in "#$%&_{}"
}

# A table: its title, its headers if any, its rows, and an l or r for each column.
Sheet = tuple[str, Sequence[str] | None, list[list[str]], str]


class _Summary(Summary):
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
            style = {"data_aligns": aligns, "header_align": "c"}
            table = SimpleTable(
                [list(map(escape, row)) for row in rows],
                headers,
                title=escape(title) or None,
                txt_fmt=style
                | {"colsep": "  ", "title_align": "l", "table_dec_below": "-"},
                ltx_fmt=style | {"replacements": {}},
            )
            for cell, side in zip(table[0] if headers else [], aligns, strict=False):
                cell._fmt["align"] = side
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
        tables = [table.as_latex_tabular() for table in self._render(_latex)]
        return "\n\n".join([*tables, *map(_latex, self._notes)])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """None, so that notebooks show the HTML."""


def _latex(text: str) -> str:
    return re.sub(".", lambda sign: _LATEX.get(sign[0], sign[0]), text)


def summarise(results: Any, bands: Any) -> Summary:
    notes: list[str] = []
    sheets = [_fit_sheet(results), _term_sheet(results, notes)]
    if len(results.params):
        sheets.append(_coefficient_sheet(results, bands, notes))
    if bands is not None:
        notes.append(f"{bands!r}.")
    return _Summary(sheets, notes)


def _fit_sheet(results: Any) -> Sheet:
    model, tuning = results.model, results._tuning
    response = model._response.name
    if model._response.labels:
        response += " (probability of {1!r} against {0!r})".format(
            *model._response.labels
        )
    cases = round(model._survey.cases)
    weighted = "" if cases == results.nobs else f" (weighted to {cases} cases)"
    how = "fixed" if tuning is None else f"chosen by {tuning.folds}"
    rows = [
        ["Response:", response],
        ["Family:", repr(results.family)],
        ["Rows used:", f"{results.nobs}{weighted}"],
        ["Rows dropped:", f"{model._survey.dropped}"],
        ["mstop:", f"{results.mstop} ({how})"],
        ["Step length nu:", f"{results.nu:.4g}"],
        ["Risk:", f"{results.risk[-1]:.6g} (at the start {results.risk[0]:.6g})"],
    ]
    if offsets := [v.name for p in model._predictors for v in p.offsets]:
        rows.insert(2, ["Offset:", " + ".join(offsets).replace("offset=", "an array")])
    return results._title, None, rows, "ll"


def _term_sheet(results: Any, notes: list[str]) -> Sheet:
    model, importance = results.model, results.varimp()
    shown = range(len(importance))
    if len(shown) > _MOST_ROWS:
        shown = sorted(set(results.selected.tolist())) or [0]  # type: ignore[assignment]
        notes.append(
            f"{len(importance) - len(shown)} terms that were never selected are not "
            "shown."
        )
    rows = [
        [
            model._labels[j],
            model._covariate_basis(model._terms[j]).describe(),
            f"{results._path.df[j]:.3g}",
            f"{importance['selected'].iloc[j]:.1%}",
            f"{importance['share'].iloc[j]:.1%}",
        ]
        for j in shown
    ]
    return "", ["Term", "Shape", "df", "Selected", "Risk reduction"], rows, "llrrr"


def _coefficient_sheet(results: Any, bands: Any, notes: list[str]) -> Sheet:
    frame, headers = results.params.to_frame("estimate"), ["Linear effect", "coef"]
    if bands is not None:
        frame = bands.params().assign(estimate=results.params)
        headers += [f"[{(1 - bands.level) / 2:.4g}", f"{(1 + bands.level) / 2:.4g}]"]
    if len(frame) > _MOST_ROWS and (zero := frame["estimate"] == 0).any():
        notes.append(f"{zero.sum()} coefficients that are 0 are not shown.")
        frame = frame[~zero] if not zero.all() else frame[:1]
    rows = [
        [str(name), *(f"{value:.4g}" for value in row)]
        for name, row in frame.iterrows()
    ]
    return "", headers, rows, "l" + "r" * frame.shape[1]
