"""One self-contained HTML page with every table, verdict and plot of a result folder."""

import base64
from dataclasses import dataclass
from importlib.resources import files

import jinja2

from bsr_cli.report.tables import Table


@dataclass(frozen=True)
class Section:
    table: Table
    verdict: str
    passed: bool
    picture: bytes | None  # PNG


def as_html(title: str, sections: list[Section]) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(title=title, sections=sections) + "\n"
