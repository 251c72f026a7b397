"""A table of text, written as Markdown, CSV, LaTeX or for the terminal. Text stays text."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass

from tabulate import tabulate

from bsr_cli.report.greek import GREEK, spelt_out

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*`"},
    **{letter: f"$\\{name}$" for letter, name in GREEK.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "→": r"$\to$",
    "∞": r"$\infty$",
    "…": r"\dots{}",
}
_LATEX_KNOWS = "ßæÆøØœŒłŁ°±²³–—‘’“”€£§µ"
_LATEX_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int  # how many columns at the left label the rows
    notes: list[str]

    def alignment(self) -> list[str]:
        is_text = [i < self.labels or name == "verdict" for i, name in enumerate(self.header)]
        return ["left" if text else "right" for text in is_text]


def as_text(table: Table, most_rows: int = 60) -> str:
    hidden = len(table.rows) - most_rows
    more = [f"... and {hidden:,} more rows in the files"] if hidden > 0 else []
    body = _grid(table, [table.header, *table.rows[:most_rows]], "simple")
    return "\n".join([table.title, body, *more, *table.notes])


def as_markdown(table: Table) -> str:
    cells = [[_markdown(cell) for cell in row] for row in (table.header, *table.rows)]
    parts = [f"**{_markdown(table.title)}**", _grid(table, cells, "pipe")]
    return "\n\n".join([*parts, *map(_markdown, table.notes)]) + "\n"


def as_csv(table: Table) -> str:
    text = io.StringIO()
    rows = ([_csv(cell) for cell in row] for row in (table.header, *table.rows))
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def as_latex(table: Table) -> str:
    """A float to \\input. It needs no package."""
    header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in (table.header, *table.rows))
    caption = re.sub(r"^Table \d+\. ", "", table.title)  # LaTeX numbers it
    lines = [
        r"\begin{table}[htbp]",
        r"\centering",
        rf"\caption{{{_latex(caption)}}}",
        r"\footnotesize\setlength{\tabcolsep}{3pt}" if len(table.header) > 7 else r"\small",
        rf"\begin{{tabular}}{{{''.join(side[0] for side in table.alignment())}}}",
        *(r"\hline", header, r"\hline", *rows, r"\hline"),
        r"\end{tabular}",
        *(rf"\par\smallskip{{\footnotesize {_latex(note)}\par}}" for note in table.notes),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _grid(table: Table, cells: list[list[str]], style: str) -> str:
    return tabulate(cells[1:], cells[0], style, disable_numparse=True, colalign=table.alignment())


def _markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*|$~\[\]]|(?<![^\W_])_|_(?![^\W_])|^[#+-](?![\d.]|$)", r"\\\g<0>", text)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _csv(text: str) -> str:
    """Greek is spelt out for spreadsheets, and a quote keeps them from running a formula."""
    formula = text.startswith(("=", "+", "-", "@")) and not re.fullmatch(
        r"-?[\d.]+(e[+-]\d+)?", text
    )
    return "'" * formula + spelt_out(text)


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character) or _latex_letter(character) for character in text)


def _latex_letter(character: str) -> str:
    """pdfLaTeX stops at a letter that it has no glyph for, so that is named by its code."""
    letter = unicodedata.normalize("NFD", character)
    latin = (
        letter[0].isascii() and ord(character) < 0x180 and set(letter[1:]) <= set(_LATEX_ACCENTS)
    )
    return character if latin or character in _LATEX_KNOWS else f"(U+{ord(character):04X})"
