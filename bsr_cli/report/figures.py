"""The look that all figures share, and the saving of them. No display is needed."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from bsr_cli.report.files import PICTURE_ENDINGS, check_ending, replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>P"

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "grid.alpha": 0.25,
    "text.usetex": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "bsr",
    "savefig.dpi": 150,
}
_NO_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {"Software": None}}


@contextmanager
def figure(paths: Sequence[Path], width: float, height: float) -> Iterator[Figure]:
    """A figure, in inches, that is saved to each path. The same drawing gives the same bytes."""
    for path in paths:
        check_ending(path, PICTURE_ENDINGS)
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        drawing = Figure((width, height), layout="constrained")
        yield drawing
        for path in paths:
            kind = path.suffix[1:].lower()
            with replacing(path) as draft:
                drawing.savefig(draft, format=kind, metadata=_NO_DATE[kind])


def literal(text: str) -> str:
    """Text that matplotlib will not take for mathematics, apart from ω_J."""
    return text.replace("$", r"\$").replace("ω_J", r"$\omega_J$")
