"""Write one self-contained HTML page with every table, verdict and plot of a result folder."""

import base64
from importlib.resources import files
from itertools import groupby
from typing import Any

import jinja2

from bsr_cli.report import markup
from bsr_cli.report.tables import typeset

_HEADINGS = {
    "passed": "Passed",
    "unchecked": "Not checked",
    "doubtful": "Needs a look",
    "failed": "Not passed",
}


def as_html(**page: Any) -> str:
    """Fill page.html with a `title`, `math`, a `verdict`, a `standing` and the `sections`."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "base64": lambda data: base64.b64encode(data).decode(),
        "html": markup.as_html,  # it escapes
        "plain": markup.as_plain,
        "typeset": typeset,
        "spans": lambda spans: [(g, len(list(run))) for g, run in groupby(g for g, _ in spans)],
    }
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    heading = _HEADINGS[page["standing"]]
    return environment.from_string(template).render(page=page, heading=heading) + "\n"
