"""One self-contained HTML page with every table, verdict and plot of a result folder."""

import base64
from dataclasses import dataclass
from importlib.resources import files
from itertools import groupby
from typing import Literal

import jinja2

from bsr_cli.report import markup
from bsr_cli.report.tables import Table, typeset

Standing = Literal["passed", "unchecked", "doubtful", "failed"]
_HEADINGS: dict[Standing, str] = {
    "passed": "Passed",
    "unchecked": "Not checked",
    "doubtful": "Needs a look",
    "failed": "Not passed",
}


@dataclass(frozen=True)
class Section:
    table: Table
    verdict: str
    standing: Standing
    counterpart: str  # what it repeats, such as a figure of the paper
    picture: bytes | None  # PNG


@dataclass(frozen=True)
class Page:
    title: str
    math: bool
    verdict: str
    standing: Standing
    sections: list[Section]


def as_html(page: Page) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "base64": lambda data: base64.b64encode(data).decode(),
        "html": markup.as_html,  # it escapes
        "plain": markup.as_plain,
        "typeset": typeset,
        "spans": lambda headings: [
            (g, len(list(run))) for g, run in groupby(g for g, _ in headings)
        ],
    }
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return (
        environment.from_string(template).render(page=page, heading=_HEADINGS[page.standing]) + "\n"
    )
