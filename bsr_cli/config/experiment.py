"""An experiment config, read and checked whole."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from bsr_cli.config import sweep
from bsr_cli.config.case import KINDS, Case, resolve
from bsr_cli.config.expectations import Expectations, read_expectations
from bsr_cli.config.layout import PlotLayout, TableLayout, read_plot_layout, read_table_layout
from bsr_cli.config.scalars import chosen
from bsr_cli.config.settings import Settings
from bsr_cli.config.tree import ConfigError, Node, blame, normal_key, parse, read_tree
from bsr_cli.config.values import Schema, Text, Whole, validated

FORMAT = 1
SWEEP_KEYS = (*Settings.model_fields, "coupled")


class Heading(Schema):
    format: Annotated[Whole, Field(ge=1, le=FORMAT)] = FORMAT
    """The version of this file format."""
    title: Text = ""
    """The heading of the report."""


class Labels(Schema):
    name: Annotated[Text, Field(min_length=1, max_length=200)]
    """Names the experiment's files, and selects it with --only."""
    kind: Annotated[str, BeforeValidator(lambda kind: chosen(kind, KINDS))]
    """What is computed for each case."""
    title: Text = ""
    """The caption of the table."""
    note: Text = ""
    """A remark under the table."""
    reference: Text = "expected"
    """What the table calls the expected values, such as `paper`."""


_DEFAULTS_KEYS = ("kind", "reference", *SWEEP_KEYS, "table", "plot")
_EXPERIMENT_KEYS = ("name", *_DEFAULTS_KEYS, "title", "note", "expect")


@dataclass(frozen=True)
class Experiment:
    labels: Labels
    cases: list[Case]
    swept: list[str]  # the keys that were written with several values, slowest first
    table: TableLayout
    plot: PlotLayout | None
    expectations: Expectations

    @property
    def name(self) -> str:
        return self.labels.name


@dataclass(frozen=True)
class Config:
    path: Path
    title: str
    experiments: list[Experiment]


def read_config(
    path: Path, overrides: Sequence[str] = (), check: Callable[[Case], object] = bool
) -> Config:
    """`overrides` are KEY=VALUE. `check` may refuse a case with an `InputError`."""
    tree = read_tree(path)
    if isinstance(tree.value, dict) and "grid" in tree.value and "experiments" not in tree.value:
        raise tree.error("this is a problem file; use `bsr solve`")
    top = tree.mapping([*Heading.model_fields, "defaults", "experiments"], ["experiments"])
    heading = validated(Heading, tree.only(Heading.model_fields))
    shared = top.get("defaults", Node(None, ""))
    defaults = {} if shared.value is None else shared.mapping(_DEFAULTS_KEYS)
    if isinstance(listed := top["experiments"].value, dict) and "name" not in listed:
        raise top["experiments"].error("needs a list; begin each experiment with '- name: NAME'")
    given = _read_overrides(overrides)
    drafts = [_Draft(node, defaults, given) for node in top["experiments"].items()]

    seen: dict[str, Node] = {}
    total = 0
    for draft in drafts:
        name = draft.nodes["name"]
        if other := seen.get(draft.labels.name.casefold()):
            raise name.error(f"{name.value!r} is also the experiment at {other.place}; rename one")
        seen[draft.labels.name.casefold()] = name
        if (total := total + sweep.size(draft.layers)) > sweep.MOST_CASES:
            raise name.error(
                f"{name.value!r} brings the config to {total:,} cases, over the limit of "
                f"{sweep.MOST_CASES:,}; sweep fewer values, or split the config"
            )
    experiments = [draft.finish(check, lenient=bool(given)) for draft in drafts]
    return Config(path, heading.title or path.stem, experiments)


class _Draft:
    """An experiment whose sweep is read, and so can be counted, but is not yet expanded."""

    def __init__(self, node: Node, defaults: dict[str, Node], overrides: dict[str, Node]) -> None:
        own = node.mapping(_EXPERIMENT_KEYS, ["name"])
        self.nodes = defaults | own
        self.labels = validated(Labels, Node(self.nodes, node.place).only(Labels.model_fields))
        kind = self.labels.kind
        layers = [sweep.read_layer(nodes) for nodes in (defaults, own, overrides)]
        for axis in layers[1]:
            for key in axis.keys:
                if key not in KINDS[kind].defaults:
                    source = own.get(key) or own["coupled"]
                    raise source.error(f"{key} does not apply to kind {kind}; remove it")
        self.layers = sweep.without_overridden(layers, KINDS[kind].defaults)

    def finish(self, check: Callable[[Case], object], lenient: bool) -> Experiment:
        kind, nodes = self.labels.kind, self.nodes
        distinct: dict[tuple[Any, ...], Case] = {}
        for option in sweep.combinations(self.layers):
            with blame(option.sources, nodes["name"]):
                case = resolve(kind, option.settings)
                check(case)
            distinct[tuple(case.parameters.items())] = case
        cases = list(distinct.values())
        swept = [key for layer in self.layers for axis in layer for key in axis.varying_keys()]
        return Experiment(
            labels=self.labels,
            cases=cases,
            swept=[key for key in dict.fromkeys(swept) if key in KINDS[kind].defaults],
            table=read_table_layout(nodes.get("table"), kind),
            plot=read_plot_layout(nodes.get("plot"), kind),
            expectations=read_expectations(nodes["expect"], cases, lenient)
            if "expect" in nodes
            else {},
        )


def _read_overrides(overrides: Sequence[str]) -> dict[str, Node]:
    nodes = {}
    for override in overrides:
        written, equals, value = override.partition("=")
        place, key = f"--set {override}", normal_key(written)
        if not equals:
            raise ConfigError(f"{place}: write KEY=VALUE, as in --set N=128")
        if key in nodes:
            raise ConfigError(f"{place}: {key} is set twice; give a list, as in {key}=[1, 2]")
        nodes[key] = parse(value, place, key, numbered=False)
    return Node(nodes, "--set").mapping(SWEEP_KEYS)
