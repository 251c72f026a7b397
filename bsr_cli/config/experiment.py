"""Read an experiment config, and check all of it before any case runs."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from bsr_cli.config import sweep
from bsr_cli.config.case import Case, resolve, values_of
from bsr_cli.config.expectations import Expectations, read_expectations
from bsr_cli.config.keys import KEYS, KINDS
from bsr_cli.config.layout import PlotLayout, TableLayout, read_plot_layout, read_table_layout
from bsr_cli.config.parsing import read_overrides, read_tree
from bsr_cli.config.plugins import Plugin
from bsr_cli.config.problems import Problems
from bsr_cli.config.scalars import chosen, flag, text
from bsr_cli.config.tree import Node, blame
from bsr_cli.config.values import Flag, Heading, Schema, Text, validated
from bsr_cli.config.vocabulary import Vocabulary, values_under
from bsr_cli.method.catalog import STEP_KEYS
from bsr_cli.support.errors import InputError, log

_SWITCHES = {"seconds": "timed", "errors": "errors", "error_left": "errors"}  # by what they add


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


_DEFAULTS_KEYS = ("kind", "reference", "math", "coupled", "table", "plot")
_EXPERIMENT_KEYS = ("name", *_DEFAULTS_KEYS, "title", "note", "counterpart", "expect")


@dataclass(frozen=True)
class Experiment:
    labels: Labels
    cases: list[Case]
    swept: list[str]  # the keys that were written with several values, slowest first
    values: dict[str, str]  # the name in results of each value that its cases can report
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


def read_config(
    path: Path,
    overrides: Sequence[str] = (),
    check: CaseCheck = bool,
    plugins: Sequence[Plugin] = (),
) -> Config:
    """Read a config file, changed by overrides of the form KEY=VALUE."""
    tree = read_tree(path)
    return config_of(tree, path, read_overrides(overrides, may_sweep=True), check, plugins)


def config_of(
    tree: Node,
    path: Path | None,
    overrides: dict[str, Node],
    check: CaseCheck,
    plugins: Sequence[Plugin],
) -> Config:
    if "grid" in tree.entries and "experiments" not in tree.entries:
        raise tree.error("this is a problem file; use `bsr solve`")
    top = tree.mapping([*Heading.model_fields, "math", "defaults", "experiments"], ["experiments"])
    heading = validated(Heading, tree, partly=True)
    problems = Problems([(tree, path.parent if path else Path()), (Node(overrides, ""), Path())])
    names = Vocabulary.of([tree, Node(overrides, "")], problems.parameters, plugins)
    shared = top.get("defaults", Node(None, ""))
    defaults = {} if shared.value is None else shared.mapping([*_DEFAULTS_KEYS, *names.words])
    defaults = {key: top[key] for key in ("math",) if key in top} | defaults
    if isinstance(listed := top["experiments"].value, dict) and "name" not in listed:
        raise top["experiments"].error("needs a list; begin each experiment with '- name: NAME'")
    Node(overrides, "--set").mapping(["coupled", *names.words])
    drafts = [_Draft(n, defaults, overrides, problems, names) for n in top["experiments"].items()]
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
        problems: Problems,
        names: Vocabulary,
    ) -> None:
        own = node.mapping([*_EXPERIMENT_KEYS, *names.words], ["name"])
        self.nodes = defaults | own
        self.labels = validated(Labels, Node(self.nodes, node.place), partly=True)
        self._own, self._defaults, self._overrides = own, defaults, overrides
        self._names, kind = names, self.labels.kind
        self._written = [sweep.read_layer(nodes, names) for nodes in (defaults, own, overrides)]
        self._own_keys = {  # each with the node where the experiment itself sets it
            key: next(
                (o.sources[key] for o in axis.options if key in o.sources), own.get(key, node)
            )
            for axis in self._written[1]
            for key in axis.keys
        }
        self._keys = [*map(names.name_of, KINDS[kind].defaults), *names.options]
        self._problems = problems if self._takes_a_problem(problems) else None
        if self._problems:
            self._keys += names.parameters
        elif problems.named and "problem" in self._keys:
            self._keys.remove("problem")
        for key, place in self._own_keys.items():
            if key not in self._keys:
                raise place.error(f"{key} does not apply to kind {kind}; remove it")
            if "problem" in own and key in KEYS["problem"].displaces:
                raise place.error(f"{key} is for the problem file to say; remove it")
        self.layers = sweep.without_overridden(self._written, self._keys)

    def _takes_a_problem(self, problems: Problems) -> bool:
        """Tell whether `problem` applies. Accuracy ignores a shared one without `exact`."""
        if self.labels.kind != "accuracy" or "problem" in self._own_keys:
            return "problem" in self._keys
        shared = Node([Node(nodes, "") for nodes in (self._defaults, self._overrides)], "")
        named = (problems.named[node.read(text)] for node in values_under("problem", shared))
        return any(source.has_exact for source in named)

    def finish(self, check: CaseCheck) -> Experiment:
        kind, own, defaults, names = self.labels.kind, self._own, self._defaults, self._names
        cases = self._cases(self.layers, check)
        recorded = {key for case in cases for key in case.parameters}
        for key, place in () if self._overrides else self._own_keys.items():
            if key in names.parameters and key not in recorded:
                raise place.error(f"{key} is no parameter of this problem; remove it")
            if key == names.name_of("map") and key not in recorded:
                raise place.error("needs a problem file that has its phases; add problem: FILE")
            if (key in STEP_KEYS or key in names.options) and names.stored(key) not in recorded:
                log.warning("%s.", place.error(f"{key} is ignored by every relaxation here"))
        keys, values = list(map(names.stored, self._keys)), values_of(cases, names)
        shows = kind, keys, values.values()
        table = read_table_layout(own.get("table"), defaults.get("table"), *shows)
        plot = read_plot_layout(own.get("plot"), defaults.get("plot"), *shows)
        drawn = (plot.x or "", *(plot.values or ())) if plot else ()
        for section, shown in (("table", table.values or ()), ("plot", drawn)):
            for name in (name for name in shown if _SWITCHES.get(name) in KINDS[kind].defaults):
                if not any(case.parameters[_SWITCHES[name]] for case in cases):
                    raise self.nodes[section].error(f"to show {name}, set {_SWITCHES[name]}: true")
        swept = [key for layer in self.layers for axis in layer for key in axis.varying_keys()]
        expect, lenient = own.get("expect"), bool(self._overrides)
        return Experiment(
            labels=self.labels,
            cases=cases,
            swept=list(dict.fromkeys(names.stored(key) for key in swept if key in self._keys)),
            values=values,
            table=table,
            plot=plot,
            expectations=read_expectations(expect, cases, names, lenient) if expect else {},
            overrides=self._effective_overrides(cases),
        )

    def _cases(self, layers: list[sweep.Layer], check: CaseCheck) -> list[Case]:
        distinct: dict[tuple[Any, ...], Case] = {}
        for option in sweep.combinations(layers):
            with blame(option.sources, self.nodes["name"]):
                source = self._problems.of(option, self._names) if self._problems else None
                case = resolve(self.labels.kind, option.settings, source, self._names)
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
