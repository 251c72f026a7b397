"""How an experiment's table and plot are laid out. Every key is optional."""

from collections.abc import Collection
from typing import Annotated

from pydantic import BeforeValidator, Field

from bsr_cli.config.case import KINDS
from bsr_cli.config.scalars import flag, text
from bsr_cli.config.tree import Node, normal_key
from bsr_cli.config.values import Schema, Whole, listed, validated
from bsr_cli.model.errors import suggestion

Name = Annotated[str, BeforeValidator(lambda name: normal_key(text(name)))]
Names = Annotated[tuple[Name, ...], BeforeValidator(listed)]


class TableLayout(Schema):
    rows: Names | None = None
    """The keys that label the rows. Swept keys that are named nowhere are added."""
    columns: Names | None = None
    """The keys that label the columns."""
    values: Names | None = None
    """The values in the cells."""
    digits: Annotated[Whole, Field(ge=0, le=15)] = 3
    """Digits after the point."""


class PlotLayout(Schema):
    values: Names | None = None
    """The values to draw; or `residuals` for histories, or `spectrum` for the analysis."""
    x: Name | None = None
    """The key along the horizontal axis."""
    y: Name | None = None
    """The key along the vertical axis, for a heat map."""
    panels: Names | None = None
    """The keys that get one panel for each value."""


def read_table_layout(node: Node | None, kind: str) -> TableLayout:
    if node is None:
        return TableLayout()
    layout = validated(TableLayout, node)
    _check_names(node, layout, kind, KINDS[kind].values)
    return layout


def read_plot_layout(node: Node | None, kind: str) -> PlotLayout | None:
    """None for `plot: false`."""
    if node is None:
        return PlotLayout()
    if isinstance(node.value, str):
        try:
            return PlotLayout() if flag(node.value) else None
        except ValueError:
            raise node.error("give false, or keys as in {x: omega, values: factor}") from None
    layout = validated(PlotLayout, node)
    numbers = [name for name in KINDS[kind].values if name not in ("status", "stencil")]
    _check_names(node, layout, kind, [*numbers, *KINDS[kind].curves])
    if layout.y and not layout.x:
        raise node.error("a heat map needs x as well as y; to choose what is drawn, use values")
    return layout


def _check_names(node: Node, layout: Schema, kind: str, values: Collection[str]) -> None:
    for key, item in node.mapping(type(layout).model_fields).items():
        allowed = values if key == "values" else KINDS[kind].defaults
        names = getattr(layout, key)
        for name in (
            [names] if isinstance(names, str) else names if isinstance(names, tuple) else []
        ):
            if name not in allowed:
                raise item.error(f"kind {kind} has no {name!r} here; {suggestion(name, allowed)}")
