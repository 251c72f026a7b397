"""Write users' text for each kind of output. It stays text, but for formulas if `math` is set."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from html import escape
from itertools import groupby

from bsr_cli.report.formula import COMMANDS, GREEK, Formula, FormulaError, parse_formula

# As in Pandoc, a formula hugs its dollar signs and no digit follows it. So prices stay text.
_FORMULA = re.compile(r"(?<!\\)\$(?!\s)([^$]+)(?<![\s\\])\$(?!\d)")
_SUBSCRIPT = re.compile(rf"([{''.join(GREEK)}])_([A-Za-z0-9])(?!\w)")  # as in ω_J

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "…": r"\dots{}",
}
_LATEX_MATH = {"−": "-", "√": r"\surd ", "°": r"{}^\circ ", "′": "{}'", "″": "{}''"} | {
    sign: f"\\{name} " for sign, name in COMMANDS.items() if sign not in "…′"
}
_LATEX_KNOWS = "ßæÆøØœŒłŁ–—‘’“”€£§"
_LATEX_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327")
_LONGEST_WORD = 24  # beyond that, a line may break anywhere in it


def runs(text: str, math: bool) -> Iterator[str | Formula]:
    """Split a text into words and formulas. A formula that is not allowed stays text."""
    start = 0
    for match in _FORMULA.finditer(text) if math else ():
        with suppress(FormulaError):
            formula = parse_formula(match[1])
            yield text[start : match.start()].replace(r"\$", "$")
            yield formula
            start = match.end()
    yield text[start:].replace(r"\$", "$") if math else text[start:]


def formula_faults(text: str) -> Iterator[str]:
    for match in _FORMULA.finditer(text):
        try:
            parse_formula(match[1])
        except FormulaError as error:
            yield f"{match[0][:60]} stays text, since {error}"


def _written(
    text: str, math: bool, words: Callable[[str], str], formula: Callable[[Formula], str]
) -> str:
    return "".join(words(run) if isinstance(run, str) else formula(run) for run in runs(text, math))


def as_plain(text: str, math: bool) -> str:
    return _written(text, math, str, lambda formula: formula.plain)


def as_html(text: str, math: bool) -> str:
    def words(run: str) -> str:
        return _SUBSCRIPT.sub(r"\1<sub>\2</sub>", escape(run))

    return _written(text, math, words, lambda formula: f"<math>{formula.mathml}</math>")


def as_markdown(text: str, math: bool) -> str:
    def words(run: str) -> str:
        special = r"[\\`*|$~\[\]]|(?<![^\W_])_|_(?![^\W_])|^[#+-](?![\d.]|$)"
        return escape(re.sub(special, r"\\\g<0>", run), quote=False)

    named = {"|": "vert", "<": "lt", ">": "gt", "*": "ast", "[": "lbrack", "]": "rbrack"}
    safe = str.maketrans({sign: f"\\{name} " for sign, name in named.items()})
    return _written(text, math, words, lambda formula: f"${formula.tex.translate(safe).strip()}$")


def as_mathtext(text: str, math: bool) -> str:
    """Write a text for matplotlib."""

    def words(run: str) -> str:
        literal = re.sub(r"\\(?=$|[^\0-\x7f])", r"\\ ", run).replace("$", r"\$")
        return _SUBSCRIPT.sub(lambda match: rf"$\{GREEK[match[1]]}_{match[2]}$", literal)

    return _written(text, math, words, lambda formula: f"${formula.tex}$")


def as_latex(text: str, math: bool) -> str:
    def words(run: str) -> str:
        parts = _SUBSCRIPT.split(run)
        subscripts = (rf"$\{GREEK[a]}_{b}$" for a, b in zip(parts[1::3], parts[2::3], strict=True))
        return "".join(_latex_words(part) + next(subscripts, "") for part in parts[::3])

    return _written(text, math, words, lambda formula: f"${formula.tex}$")


def _latex_words(text: str) -> str:
    written = []
    for word in re.split("( )", text):
        if len(word) > _LONGEST_WORD:
            written.append(r"\allowbreak{}".join(_latex_piece(_form(c), c) for c in word))
        else:
            written += [_latex_piece(form, "".join(run)) for form, run in groupby(word, _form)]
    apart = re.sub(r"([-,])(?=\1)", r"\1{}", "".join(written))  # TeX would join -- and ,,
    return re.sub(r"(?<![^ (])''", "``", apart).replace(" = ", "~=~")


def _form(character: str) -> str:
    """Tell superscripts, subscripts and fractions by how Unicode takes them apart."""
    tag = unicodedata.decomposition(character).partition(" ")[0]
    parts = unicodedata.normalize("NFKC", character).replace("⁄", "")
    known = all((c.isalnum() and c.isascii()) or c in "+=()" or c in _LATEX_MATH for c in parts)
    if tag in ("<super>", "<sub>", "<fraction>") and known:
        return tag
    return "sign" if character in _LATEX_MATH else "text"


def _latex_piece(form: str, run: str) -> str:
    if form == "text":
        return "".join(_LATEX.get(character) or _latex_letter(character) for character in run)
    if form == "<fraction>":
        pairs = (unicodedata.normalize("NFKC", character).split("⁄") for character in run)
        return "".join(rf"$\frac{{{top}}}{{{bottom}}}$" for top, bottom in pairs)
    plain = run if form == "sign" else unicodedata.normalize("NFKC", run)
    signs = "".join(_LATEX_MATH.get(character, character) for character in plain).strip()
    return f"${signs}$" if form == "sign" else f"${'^' if form == '<super>' else '_'}{{{signs}}}$"


def _latex_letter(character: str) -> str:
    """Keep a letter, or name it by its code if pdfLaTeX would stop for want of a glyph."""
    letter = unicodedata.normalize("NFD", character)
    latin = letter[0].isascii() and ord(character) < 0x180 and set(letter[1:]) <= _LATEX_ACCENTS
    return character if latin or character in _LATEX_KNOWS else f"(U+{ord(character):04X})"
