"""Read an experiment config, and check all of it before any case runs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from bsr_cli.config import sweep
from bsr_cli.config.case import Case, resolve
from bsr_cli.config.expectations import Expectations, read_expectations
from bsr_cli.config.keys import KEYS, KINDS, QUALIFIER, with_qualified
from bsr_cli.config.layout import PlotLayout, TableLayout, read_plot_layout, read_table_layout
from bsr_cli.config.parsing import read_overrides, read_tree
from bsr_cli.config.scalars import chosen, flag, text
from bsr_cli.config.source import ProblemSource
from bsr_cli.config.tree import Node, blame
from bsr_cli.config.values import Flag, Heading, Schema, Text, validated
from bsr_cli.method.catalog import uses_key
from bsr_cli.support.errors import InputError, log

_SWITCHES = {"seconds": "timed", "errors": "errors", "error_left": "errors"}  # by what they add
_SWEEP_KEYS = (*KEYS, "parameters", "coupled")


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
    counterpart: Text = ""
    """The published figure or table that this one repeats, such as `Fig. 3 of the paper`."""
    math: Flag = False
    """Whether text between dollar signs is mathematics."""


_DEFAULTS_KEYS = ("kind", "reference", "math", *_SWEEP_KEYS, "table", "plot")
_EXPERIMENT_KEYS = ("name", *_DEFAULTS_KEYS, "title", "note", "counterpart", "expect")


@dataclass(frozen=True)
class Experiment:
    labels: Labels
    cases: list[Case]
    swept: list[str]  # the keys that were written with several values, slowest first
    table: TableLayout
    plot: PlotLayout | None
    expectations: Expectations
    overrides: list[str]  # the --set that changed its cases, so that its title may no longer hold

    @property
    def name(self) -> str:
        return self.labels.name


@dataclass(frozen=True)
class Config:
    name: str  # of its file
    path: Path | None  # None for one that was given as a dict
    title: str
    math: bool
    experiments: list[Experiment]


CaseCheck = Callable[[Case], object]  # it may refuse a case with an `InputError`


def read_config(path: Path, overrides: Sequence[str] = (), check: CaseCheck = bool) -> Config:
    """Read a config file, changed by overrides of the form KEY=VALUE."""
    return config_of(read_tree(path), path, read_overrides(overrides), check)


def config_of(
    tree: Node, path: Path | None, overrides: dict[str, Node], check: CaseCheck
) -> Config:
    if "grid" in tree.entries and "experiments" not in tree.entries:
        raise tree.error("this is a problem file; use `bsr solve`")
    top = tree.mapping([*Heading.model_fields, "math", "defaults", "experiments"], ["experiments"])
    heading = validated(Heading, tree, partly=True)
    sources = _sources(tree, path.parent if path else Path())
    sources |= _sources(Node(overrides, ""), Path())
    named = with_qualified({name: None for each in sources.values() for name in each.parameters})
    shared = top.get("defaults", Node(None, ""))
    defaults = {} if shared.value is None else shared.mapping([*_DEFAULTS_KEYS, *named])
    defaults = {key: top[key] for key in ("math",) if key in top} | defaults
    if isinstance(listed := top["experiments"].value, dict) and "name" not in listed:
        raise top["experiments"].error("needs a list; begin each experiment with '- name: NAME'")
    Node(overrides, "--set").mapping([*_SWEEP_KEYS, *named])
    drafts = [_Draft(n, defaults, overrides, sources, named) for n in top["experiments"].items()]
    _check_names_and_size(drafts)
    return Config(
        name=path.name if path else "dict",
        path=path,
        title=heading.title or (path.stem if path else "Results"),
        math="math" in defaults and defaults["math"].read(flag),
        experiments=[draft.finish(check) for draft in drafts],
    )


class _Draft:
    """A draft is an experiment whose sweep is read, and can be counted, but is not expanded."""

    def __init__(
        self,
        node: Node,
        defaults: dict[str, Node],
        overrides: dict[str, Node],
        sources: dict[str, ProblemSource],
        named: list[str],
    ) -> None:
        own = node.mapping([*_EXPERIMENT_KEYS, *named], ["name"])
        self.nodes = defaults | own
        self.labels = validated(Labels, Node(self.nodes, node.place), partly=True)
        self._own, self._defaults, self._overrides = own, defaults, overrides
        self._sources, self._named, kind = sources, named, self.labels.kind
        self._keys = [*KINDS[kind].defaults, *(named if "problem" in KINDS[kind].defaults else ())]
        self._written = [sweep.read_layer(nodes, named) for nodes in (defaults, own, overrides)]
        self._own_keys = [  # each with the node where the experiment itself sets it
            (key, own.get(key) or own.get("parameters") or own["coupled"])
            for axis in self._written[1]
            for key in axis.keys
        ]
        for key, place in self._own_keys:
            if key not in self._keys:
                raise place.error(f"{key} does not apply to kind {kind}; remove it")
            if "problem" in own and key in KEYS["problem"].displaces:
                raise place.error(f"{key} is for the problem file to say; remove it")
        self.layers = sweep.without_overridden(self._written, self._keys)

    def finish(self, check: CaseCheck) -> Experiment:
        kind, own, defaults = self.labels.kind, self._own, self._defaults
        cases = self._cases(self.layers, check)
        for key, place in () if self._overrides else self._own_keys:
            is_parameter = key in self._named and QUALIFIER not in key
            if is_parameter and not any(key in case.parameters for case in cases):
                raise place.error(f"{key} is no parameter of this problem; remove it")
            if not any(uses_key(case.parameters["relaxation"], key) for case in cases):
                log.warning("%s.", place.error(f"{key} is ignored by every relaxation here"))
        table = read_table_layout(own.get("table"), defaults.get("table"), kind, self._keys)
        plot = read_plot_layout(own.get("plot"), defaults.get("plot"), kind, self._keys)
        drawn = (plot.x, *(plot.values or ())) if plot else ()
        for section, names in (("table", table.values or ()), ("plot", drawn)):
            for name in (name for name in names if name in _SWITCHES):
                if not any(case.parameters[_SWITCHES[name]] for case in cases):
                    raise self.nodes[section].error(f"to show {name}, set {_SWITCHES[name]}: true")
        swept = [key for layer in self.layers for axis in layer for key in axis.varying_keys()]
        expect, lenient = own.get("expect"), bool(self._overrides)
        return Experiment(
            labels=self.labels,
            cases=cases,
            swept=[key for key in dict.fromkeys(swept) if key in self._keys],
            table=table,
            plot=plot,
            expectations=read_expectations(expect, cases, self._named, lenient) if expect else {},
            overrides=self._effective_overrides(cases),
        )

    def _cases(self, layers: list[sweep.Layer], check: CaseCheck) -> list[Case]:
        distinct: dict[tuple[Any, ...], Case] = {}
        for option in sweep.combinations(layers):
            with blame(option.sources, self.nodes["name"]):
                case = resolve(self.labels.kind, option.settings, self._sources)
                check(case)
            distinct[tuple(case.parameters.items())] = case
        return list(distinct.values())

    def _effective_overrides(self, cases: list[Case]) -> list[str]:
        keys = [key for axis in self.layers[-1] for key in axis.keys]
        plain = sweep.without_overridden(self._written[:-1], self._keys)
        if keys and sweep.size(plain) == sweep.size(self.layers):
            with suppress(InputError):
                if self._cases(plain, bool) == cases:
                    return []
        places = (self._overrides.get(key) or next(iter(self._overrides.values())) for key in keys)
        return list(dict.fromkeys(node.place for node in places))


def _check_names_and_size(drafts: list[_Draft]) -> None:
    seen: dict[str, Node] = {}
    total = 0
    for draft in drafts:
        name = draft.nodes["name"]
        if other := seen.get(draft.labels.name.casefold()):
            raise name.error(f"{name.value!r} is also the experiment at {other.place}; rename one")
        seen[draft.labels.name.casefold()] = name
        if any(f"{draft.labels.name}.cases" == other.labels.name for other in drafts):
            lost = name.error(f"its cases' CSV gives way to the table {name.value}.cases")
            log.warning("%s; rename one.", lost)
        if (total := total + sweep.size(draft.layers)) > sweep.MOST_CASES:
            raise name.error(
                f"{name.value!r} brings the config to {total:,} cases, over the limit of "
                f"{sweep.MOST_CASES:,}; sweep fewer values, or split the config"
            )


def _sources(tree: Node, folder: Path) -> dict[str, ProblemSource]:
    """Return each problem file that is named anywhere in a tree, by that name."""
    found: dict[str, ProblemSource] = {}
    for node in _problem_names(tree):
        if (name := node.read(text)) not in found:
            with blame({}, node):
                found[name] = ProblemSource.read(name, folder / name)
    return found


def _problem_names(node: Node) -> Iterator[Node]:
    for item in node.value if isinstance(node.value, list) else ():
        yield from _problem_names(item)
    for key, item in node.entries.items():
        if key == "problem":
            yield from item.items()
        elif key not in ("expect", "plot"):
            yield from _problem_names(item)
