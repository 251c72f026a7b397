"""Give all figures one look, and save them. No display is needed."""

import textwrap
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from bsr_cli.report.chart import Look
from bsr_cli.report.markup import as_mathtext, runs
from bsr_cli.support.errors import log, silenced
from bsr_cli.support.files import PICTURE_ENDINGS, check_ending, replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart, with grey for yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#999999", "#000000")
MARKERS = "os^Dv<>Ph"  # one more, so that a colour comes back with another marker

_STYLE: Any = {
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "grid.alpha": 0.25,
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "bsr",
    "savefig.dpi": 150,
}
_DRAWING = threading.RLock()
_PLAIN = Look()
_FALLBACK = "DejaVu Sans"  # it comes with matplotlib, and has Greek
# The fonts of text and of mathematics.
_FONTS = {
    "sans-serif": (_FALLBACK, "dejavusans"),
    "serif": ("STIXGeneral", "stix"),
    "monospace": ("DejaVu Sans Mono", "dejavusans"),
}
_NO_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {"Software": None}}


@contextmanager
def figure(
    paths: Sequence[Path], width: float, height: float, look: Look = _PLAIN
) -> Iterator[Figure]:
    """Yield a figure, sized in inches, and save it to each path. A drawing fixes its bytes."""
    for path in paths:
        check_ending(path, PICTURE_ENDINGS)
    with _styled(_STYLE | _fonts(look)), silenced() as caught:
        drawing = Figure(look.size or (width, height), layout="constrained")
        yield drawing
        for path in paths:
            kind = path.suffix[1:].lower()
            with replacing(path) as draft:
                drawing.savefig(draft, format=kind, metadata=_NO_DATE[kind])
        inside = drawing.get_tightbbox() if look.size else None
    overhang = max(-min(inside.min), *(inside.max - drawing.get_size_inches())) if inside else 0
    if overhang > 0.05 or any("constrained_layout" in message for message in caught):
        advice = "raise size, or lower font_size or the number of panels"
        log.warning("%s is too small for its text; %s.", paths[0].name, advice)


@contextmanager
def _styled(style: Any) -> Iterator[None]:
    """Lend matplotlib's global settings to one figure at a time, and give back what was changed."""
    with _DRAWING:
        before = {key: mpl.rcParams[key] for key in style}
        try:
            mpl.rcParams.update(style)
            yield
        finally:
            mpl.rcParams.update(before)


def _fonts(look: Look) -> dict[str, Any]:
    name = look.font or "sans-serif"
    family, mathematics = _FONTS.get(name.lower(), (name, "stix"))
    if family.lower() not in {font.name.lower() for font in fontManager.ttflist}:
        log.warning("No font %r is installed; use another, or one of %s.", name, ", ".join(_FONTS))
        family, mathematics = _FONTS["sans-serif"]
    return {
        "font.size": look.font_size,
        "font.family": [family, _FALLBACK],
        "mathtext.fontset": mathematics,
    }


def wrapped(text: str, inches: float, look: Look) -> str:
    """Wrap a text for drawing, in at most three lines of this width. Formulas stay whole."""
    parts = list(runs(text, look.math))
    formulas = [f"${part.tex}$" for part in parts if not isinstance(part, str)]
    masked = "".join(
        part if isinstance(part, str) else "\0" + "\1" * len(part.plain) for part in parts
    )
    masked, room = masked.replace(" = ", "\2=\2"), max(8, int(130 * inches / look.font_size))
    count = len(textwrap.wrap(masked, room))
    while 1 < count <= 3 and room > 30 and len(textwrap.wrap(masked, room - 1)) == count:
        room -= 1  # so that the lines are about equally long
    lines = "\n".join(textwrap.wrap(masked, room, max_lines=3))
    pieces = lines.replace("\2", " ").replace("\1", "").split("\0")
    return "".join(
        formula + as_mathtext(piece, math=False)
        for formula, piece in zip(["", *formulas], pieces, strict=False)
    )
