"""Read the layout and the look of an experiment's table and plot. Every key is optional."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from bsr_cli.config.keys import COSTS, KINDS, is_share
from bsr_cli.config.scalars import flag, number, text
from bsr_cli.config.tree import Node, normal_key, spellings
from bsr_cli.config.values import Flag, Number, S, Schema, Text, Whole, choice, listed, validated
from bsr_cli.support.errors import suggestion

_INCHES = {"in": 1, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
_WITHOUT_POINTS = BeforeValidator(lambda size: text(size).removesuffix("pt"))


def _inches(value: object) -> float:
    match = re.fullmatch(r"(.*?) *(in|cm|mm|pt)?", text(value).lower())
    assert match
    length = number(match[1]) * _INCHES[match[2] or "in"]
    if not 1.5 <= length <= 40:
        raise ValueError(f"{value} is not between 1.5 and 40 inches; give a unit, as in 12cm")
    return length


def _pair(value: object) -> object:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("needs a width and a height, as in [12cm, 8cm]")
    return value


def _title(value: object) -> str:
    return "" if value is None or str(value).lower() in ("", "none", "false", "no") else text(value)


def _label(value: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9:._/-]+", value):
        raise ValueError("may have only letters, digits and : . _ / -, as in tab:rates")
    return value


def _increasing(limits: tuple[float, ...]) -> tuple[float, ...]:
    if len(limits) != 2 or not -math.inf < limits[0] < limits[1] < math.inf:
        raise ValueError("needs a low and a higher number, as in [0, 1]")
    return limits


def _names(value: object) -> object:
    if isinstance(value, dict):
        return {old: text(new) for old, new in value.items()}
    return tuple(map(text, listed(value)))


Name = Annotated[str, BeforeValidator(lambda name: normal_key(text(name)))]
NameList = Annotated[tuple[Name, ...], BeforeValidator(listed)]
Length = Annotated[float, BeforeValidator(_inches), WithJsonSchema({"type": ["number", "string"]})]
Title = Annotated[str, BeforeValidator(_title), WithJsonSchema({"type": ["string", "boolean"]})]
Limits = Annotated[tuple[Number, ...], AfterValidator(_increasing)]
ScaleName = Annotated[Literal["linear", "log"], choice(Literal["linear", "log"])]
Format = Annotated[Literal["png", "pdf", "svg"], choice(Literal["png", "pdf", "svg"])]
Formats = Annotated[tuple[Format, ...], BeforeValidator(listed)]


class TableLook(Schema):
    booktabs: Flag = False
    """Whether the LaTeX has the rules of the package booktabs."""
    float: Flag = True
    """Whether the LaTeX is a float with its caption, or the bare tabular."""
    width: Length = 390 * _INCHES["pt"]
    """The width that the LaTeX must fit, as in 15cm. A bare number is in inches."""


class TableLayout(TableLook):
    rows: NameList | None = None
    """The keys that label the rows. Swept keys that are named nowhere are added."""
    columns: NameList | None = None
    """The keys that label the columns."""
    values: NameList | None = None
    """The values in the cells."""
    digits: Annotated[Whole, Field(ge=0, le=15)] = 3
    """Digits after the point."""
    label: Annotated[Text, AfterValidator(_label)] | None = None
    """The LaTeX label; by default tab:NAME."""


class PlotLook(Schema):
    title: Title | None = None
    """In place of the experiment's, or `none`."""
    size: Annotated[tuple[Length, Length], BeforeValidator(_pair)] | None = None
    """The width and the height, as in [12cm, 8cm]. Bare numbers are in inches."""
    font: Text | None = None
    """`serif`, `sans-serif`, `monospace`, or the name of a font that is installed."""
    font_size: Annotated[Number, Field(ge=4, le=40), _WITHOUT_POINTS] = 9
    """In points."""
    formats: Annotated[Formats, Field(min_length=1)] = ("png", "pdf")
    """The files to write."""


class PlotLayout(PlotLook):
    values: NameList | None = None
    """The values to draw; `residuals` or `errors` for histories; `spectrum` for the analysis."""
    x: Name | None = None
    """The key along the horizontal axis; or `cycles`, `work`, `seconds` or a phase's share."""
    y: Name | None = None
    """The key along the vertical axis, for a heat map."""
    panels: NameList | None = None
    """The keys that get one panel for each value."""
    x_label: Title | None = None
    """The text under the horizontal axis."""
    y_label: Title | None = None
    """The text beside the vertical axis."""
    x_limits: Limits | None = None
    """The ends of the horizontal axis."""
    y_limits: Limits | None = None
    """The ends of the vertical axis; in a heat map, of the colours."""
    x_scale: ScaleName | None = None
    """Of the horizontal axis."""
    y_scale: ScaleName | None = None
    """Of the vertical axis; in a heat map, of the colours."""
    names: Annotated[tuple[str, ...] | dict[str, str], BeforeValidator(_names)] = ()
    """The curves' names in order; or for each name of a curve or a panel, a new one."""


def read_table_layout(
    own: Node | None, shared: Node | None, kind: str, keys: Collection[str], values: Collection[str]
) -> TableLayout:
    """Return the layout of a table, which may name these keys and values."""
    return _read(TableLayout, _with_look(own, shared, TableLook), kind, keys, values)


def read_plot_layout(
    own: Node | None, shared: Node | None, kind: str, keys: Collection[str], values: Collection[str]
) -> PlotLayout | None:
    """Return the layout of a plot, or None for `plot: false`."""
    if (given := own or shared) and isinstance(given.value, str):
        try:
            if not flag(given.value):
                return None
        except ValueError:
            raise given.error("give false, or keys as in {x: omega, values: factor}") from None
        own = replace(given, value={})
    node = _with_look(own, shared, PlotLook)
    numbers = [name for name in values if name not in ("status", "stencil")]
    layout = _read(PlotLayout, node, kind, keys, [*numbers, *KINDS[kind].curves])
    if layout.y and (not layout.x or layout.x not in keys):
        raise node.error("a heat map needs x as well as y; to choose what is drawn, use values")
    for axis in "xy":
        limits, scale = (getattr(layout, f"{axis}_{key}") for key in ("limits", "scale"))
        if limits and scale == "log" and limits[0] <= 0:
            raise node.error(f"{axis}_limits must be positive on a log scale")
    return layout


def _with_look(own: Node | None, shared: Node | None, look: type[Schema]) -> Node:
    """An experiment's own layout replaces that of `defaults`, but keeps its look."""
    node = own or shared or Node({}, "")
    if not isinstance(node.value, dict):
        return node
    defaults = shared.entries if shared else {}
    entries = {key: item for key, item in defaults.items() if key in look.model_fields} | node.value
    if "title" in entries and entries["title"].value is None:
        entries["title"] = replace(entries["title"], value="none")
    return replace(node, value=entries)


def _read(
    schema: type[S], node: Node, kind: str, keys: Collection[str], values: Collection[str]
) -> S:
    layout = validated(schema, node)
    by_key = dict.fromkeys(("rows", "columns", "y", "panels"), keys)
    along_x = [name for name in values if name in COSTS or is_share(name)]
    by_key |= {"values": values, "x": [*keys, *along_x]}
    spelt: dict[str, object] = {}
    for key in (key for key in node.entries if key in by_key and getattr(layout, key)):
        given, allowed = getattr(layout, key), spellings(by_key[key])
        names = [given] if isinstance(given, str) else given
        for name in (name for name in names if name not in allowed):
            is_value = name in spellings(values) and key in "xy"
            advice = suggestion("seconds" if name == "time" else name, by_key[key])
            advice = "to draw it, use values" if is_value else advice
            raise node.entries[key].error(f"kind {kind} has no {name!r} here; {advice}")
        spelt[key] = allowed[given] if isinstance(given, str) else tuple(map(allowed.get, names))
    return layout.model_copy(update=spelt)
