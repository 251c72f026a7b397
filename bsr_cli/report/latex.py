"""A table as LaTeX. One that is too wide is cut into blocks, and one too long into pages.

TeX is not asked, so sizes are estimated, generously, for Computer Modern in a 12 pt document.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

from bsr_cli.report import markup
from bsr_cli.report.tables import Cell, Table, typeset

PAGE_HEIGHT = 540  # points, of the 592 on A4

STRETCH = 1.15  # of the rows, so that an exponent clears the rule above it

_WIDTHS = {
    **dict.fromkeys("ijlft.,:;'!|[] ~-", 0.33),
    **dict.fromkeys("rsI()", 0.4),
    **dict.fromkeys("0123456789acegoz/", 0.5),
    **dict.fromkeys("bdhknpquvxy", 0.56),
    **dict.fromkeys("MW—", 1.03),
    "m": 0.84,
}
_WIDE = 0.78
_MARKUP = re.compile(r"\\(allowbreak|textit|textbf|mathbf|mathrm|rlap)|[{}$^_]")


class Type(NamedTuple):
    """In points."""

    command: str
    size: float
    line: float
    gap: float  # on either side of a column


SMALL, FOOTNOTE = Type("small", 10.95, 13.6, 6), Type("footnotesize", 10, 12, 4)
TYPES = (SMALL, SMALL._replace(gap=4), FOOTNOTE, Type("scriptsize", 8.5, 9.5, 3))


def ems(tex: str) -> float:
    """The width of a line."""
    visible = re.sub(r"\\[A-Za-z]+ ?", "—", _MARKUP.sub("", tex))
    bold = 1.15 if "bf{" in tex else 1.02
    return bold * sum(_WIDTHS.get(character, _WIDE) for character in visible)


def line_count(tex: str, size: float, width: float) -> int:
    natural = ems(tex) * size
    return 1 if natural <= width else math.ceil(1.25 * natural / width)


class Columns(NamedTuple):
    """Each one's width in ems, and the heading that it shares, with that heading's width."""

    widths: Sequence[float]
    groups: Sequence[tuple[str, float]]

    def width(self, columns: Sequence[int], type_: Type) -> float:
        total = 0.0
        for (_, heading), run in groupby(columns, self.groups.__getitem__):
            own = sum(self.widths[column] * type_.size + 2 * type_.gap for column in run)
            total += max(own, heading * type_.size + 2 * type_.gap)
        return total

    def blocks(self, keys: list[int], type_: Type, room: float) -> list[list[int]]:
        """The fewest that fit, about equally wide. Each begins with the columns `keys`."""
        count = len(list(self._filled(keys, type_, room)))
        while len(list(self._filled(keys, type_, 0.97 * room))) == count and room > 100:
            room *= 0.97
        return list(self._filled(keys, type_, room))

    def _filled(self, keys: list[int], type_: Type, room: float) -> Iterator[list[int]]:
        block = list(keys)
        others = (column for column in range(len(self.widths)) if column not in keys)
        for (heading, _), run in groupby(others, self.groups.__getitem__):
            group = list(run)
            keep_together = heading and self.width([*keys, *group], type_) <= room
            for part in [group] if keep_together else [[column] for column in group]:
                if block != keys and self.width([*block, *part], type_) > room:
                    yield block
                    block = list(keys)
                block += part
        yield block


_WIDEST_COLUMN = 0.4  # of the page. Longer text is wrapped.
_WIDEST_LABELS = 0.62  # in each block. Wider ones are replaced by row numbers.
_RULES = {
    False: (r"\hline", r"\hline", r"\hline", r"\cline"),
    True: (r"\toprule", r"\midrule", r"\bottomrule", r"\cmidrule(lr)"),
}


@dataclass(frozen=True)
class LatexStyle:
    label: str = "tab:results"
    booktabs: bool = False
    is_float: bool = True
    width: float = 390  # points


class _Piece(NamedTuple):
    tex: str
    width: float  # in ems
    lines: int = 1


def as_latex(table: Table, style: LatexStyle) -> str:
    """To \\input. It needs no package, unless the style asks for booktabs."""
    caption = markup.as_latex(re.sub(r"^Table \d+\. ", "", table.title), table.math)
    notes = [markup.as_latex(note, table.math) for note in _marked_notes(table)]
    notes += [markup.as_latex(typeset(table.settings), False)] * bool(table.settings)
    if not style.is_float:
        grid = _Grid(table, style, stacked=False)
        bare = grid.tabular(list(range(len(table.header))), range(len(table.rows)))
        return "\n".join([*(f"% {text}" for text in (caption, *notes)), bare]) + "\n"

    grid, type_, blocks = _fitted(table, style)
    pages: list[list[str]] = [[rf"\caption{{{caption}}}", rf"\label{{{style.label}}}\medskip"]]
    room = PAGE_HEIGHT - 14.5 * line_count(f"Table 10.10: {caption}", 12, style.width)
    setup = rf"\{type_.command}\setlength{{\tabcolsep}}{{{type_.gap:g}pt}}"
    setup += rf"\renewcommand{{\arraystretch}}{{{STRETCH}}}"
    pages[0].append(setup)

    def place(text: str, height: float) -> None:
        nonlocal room
        if height > room:
            pages.append([r"\tablename~\thetable{}, continued\par\medskip", setup])
            room = PAGE_HEIGHT - 14.5
        pages[-1].append(text)
        room -= height

    for block in blocks:
        for rows, height in grid.runs_of_rows(block, type_, room):
            place(grid.tabular(block, rows) + r"\par\medskip", height)
    for note in notes:
        height = FOOTNOTE.line * line_count(note, FOOTNOTE.size, style.width) + 4
        place(rf"{{\footnotesize\raggedright {note}\par}}\smallskip", height)
    floats = [
        "\n".join([r"\begin{table}[!htbp]", r"\centering", *p, r"\end{table}"]) for p in pages
    ]
    return "\n\\clearpage\n".join(floats) + "\n"  # LaTeX holds back only so many floats


def _marked_notes(table: Table) -> Iterator[str]:
    for note in table.notes:
        yield "† " * note.startswith("Known difference") + note


def _fitted(table: Table, style: LatexStyle) -> "tuple[_Grid, Type, list[list[int]]]":
    every = list(range(len(table.header)))
    flat, stacked = _Grid(table, style, stacked=False), _Grid(table, style, stacked=True)
    for grid, type_ in [(flat, TYPES[0]), *((stacked, type_) for type_ in TYPES)]:
        if grid.columns.width(every, type_) <= style.width:
            return grid, type_, [every]
    keys = every[: table.labels]
    if stacked.columns.width(keys, FOOTNOTE) > _WIDEST_LABELS * style.width:
        stacked, keys = _Grid(_numbered(table), style, stacked=True), [0]
    return stacked, FOOTNOTE, stacked.columns.blocks(keys, FOOTNOTE, style.width)


def _numbered(table: Table) -> Table:
    return replace(
        table,
        header=[Cell("row"), *table.header],
        rows=[[Cell(number, "d"), *row] for number, row in enumerate(table.rows, 1)],
        labels=table.labels + 1,
        spans=[("", "row"), *table.headings()],
    )


class _Grid:
    """Every cell as LaTeX, with its size. `stacked` headings take two lines where that helps."""

    def __init__(self, table: Table, style: LatexStyle, stacked: bool) -> None:
        self._table, self._style, self._references = table, style, set(table.references)
        self._widest = _WIDEST_COLUMN * style.width / FOOTNOTE.size
        self._sides = [side[0] for side in table.alignment()]
        self._rows = [
            [
                self._cell(cell, column, number in self._references)
                for column, cell in enumerate(row)
            ]
            for number, row in enumerate(table.rows)
        ]
        widths = [max(piece.width for piece in column) for column in zip(*self._rows, strict=True)]
        self._groups = [self._text(group) for group, _ in table.headings()]
        self._header = [
            self._heading(text, side, width if stacked else self._widest)
            for (_, text), side, width in zip(table.headings(), self._sides, widths, strict=True)
        ]
        self.columns = Columns(
            [max(width, piece.width) for width, piece in zip(widths, self._header, strict=True)],
            [(group.tex, group.width) for group in self._groups],
        )

    def runs_of_rows(
        self, block: list[int], type_: Type, room: float
    ) -> Iterator[tuple[range, float]]:
        """With the height of each. The first has `room`, if that is worth using."""
        lines = sum(max(row[c].lines for c in block) for row in (self._header, self._groups))
        line = STRETCH * type_.line
        frame = lines * line + 28
        first, height = 0, frame
        for number, row in enumerate(self._rows):
            own = line * max(row[column].lines for column in block)
            is_full = height + own + line > room and number not in self._references
            if is_full and number - first >= 6:
                yield range(first, number), height
                first, height = number, frame
            if is_full:
                room = PAGE_HEIGHT - 14.5
            height += own
        yield range(first, len(self._rows)), height

    def tabular(self, block: list[int], rows: range) -> str:
        top, middle, bottom, partial = _RULES[self._style.booktabs]
        spans, rules, start = [], "", 1
        for tex, run in groupby(self._groups[column].tex for column in block):
            count = len(list(run))
            spans.append(rf"\multicolumn{{{count}}}{{c}}{{{tex}}}")
            rules += f"{partial}{{{start}-{start + count - 1}}}" * bool(tex)
            start += count
        header, *body = (
            " & ".join(row[column].tex for column in block) + r" \\"
            for row in (self._header, *(self._rows[number] for number in rows))
        )
        spanning = [" & ".join(spans) + r" \\", rules] if rules else []
        begin = rf"\begin{{tabular}}{{{''.join(self._sides[column] for column in block)}}}"
        return "\n".join([begin, top, *spanning, header, middle, *body, bottom, r"\end{tabular}"])

    def _cell(self, cell: Cell, column: int, is_reference: bool) -> _Piece:
        table = self._table
        if is_reference and column < table.labels - 1 and table.header[column].value != "row":
            return _Piece("", 0)  # the row above has these labels
        if is_reference and column == table.labels - 1:
            piece = self._text(cell.digits, own=False)
            return piece._replace(tex=rf"\textit{{{piece.tex}}}", width=1.05 * piece.width)
        if cell.verdict and table.header[column].value == "verdict":
            return self._text(cell.around(cell.verdict))
        if isinstance(cell.value, str) and not cell.verdict:
            return self._text(cell.around(cell.digits))
        digits = (
            self._text(cell.digits).tex if isinstance(cell.value, str) else _number(cell.digits)
        )
        tex = cell.around(digits)
        if cell.verdict == "MISSED":
            tex = rf"\textbf{{\boldmath {tex}}}"
        width = ems(tex.replace(r"\boldmath ", ""))
        return _Piece(tex + r"\rlap{$^\dagger$}" * (cell.verdict == "known difference"), width)

    def _heading(self, text: str, side: str, room: float) -> _Piece:
        whole, words = self._text(text), text.split(" ")
        if whole.width <= room or whole.lines > 1 or len(words) == 1 or "=" in words:
            return whole
        cuts = ((" ".join(words[:k]), " ".join(words[k:])) for k in range(1, len(words)))
        upper, lower = min((tuple(map(self._text, cut)) for cut in cuts), key=_widest_of)
        tex = rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{upper.tex}\\{lower.tex}\end{{tabular}}"
        return _Piece(tex, _widest_of((upper, lower)), 2)

    def _text(self, text: str, own: bool = True) -> _Piece:
        if re.fullmatch(r"-?\d[\d.]*(e[+-]\d+)?|N", text) and own:
            tex = _number(text)
        else:
            tex = markup.as_latex(typeset(text) if own else text, self._table.math)
        if ems(tex) <= self._widest:
            return _Piece(tex, ems(tex))
        wrapped = rf"\parbox[t]{{{self._widest:.1f}em}}{{\raggedright {tex}\strut}}"
        return _Piece(wrapped, 1.02 * self._widest, line_count(tex, 1, self._widest))


def _widest_of(pieces: tuple[_Piece, ...]) -> float:
    return max(piece.width for piece in pieces)


def _number(digits: str) -> str:
    factor, _, power = digits.partition("e")
    if not power:
        return f"${digits}$".replace("inf", r"\infty")
    return "$" + (factor != "1") * rf"{factor}\times " + f"10^{{{int(power)}}}$"
