"""A sweep is the product of lists, ranges and coupled lists."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Annotated, Any

from pydantic import Field

from bsr_cli.config.keys import Setting, key_of
from bsr_cli.config.tree import Node
from bsr_cli.config.values import Number, Schema, Whole, validated
from bsr_cli.config.vocabulary import Vocabulary

MOST_CASES = 100_000
_TOO_MANY = f"more than the limit of {MOST_CASES:,} cases; use fewer values"


class Range(Schema):
    """Values from `from` to `to`, both included, by one of `step`, `factor` or `count`."""

    start: Annotated[Number, Field(alias="from", allow_inf_nan=False)]
    to: Annotated[Number, Field(allow_inf_nan=False)]
    step: Annotated[Number, Field(allow_inf_nan=False)] | None = None
    factor: Annotated[Number, Field(gt=0, allow_inf_nan=False)] | None = None
    count: Annotated[Whole, Field(ge=2)] | None = None


@dataclass(frozen=True)
class Option:
    """An option is one choice along an axis: its settings, and where each was written."""

    settings: Setting
    sources: dict[str, Node]

    def set_by(self, written_key: str) -> tuple[Any, ...]:
        return tuple(v for k, v in self.settings.items() if self.sources[k].key == written_key)


@dataclass(frozen=True)
class SweepAxis:
    """An axis is one factor of the product."""

    keys: tuple[str, ...]
    options: list[Option]

    def varying_keys(self) -> list[str]:
        """Return the written keys whose value differs between the options."""
        return [key for key in self.keys if len({o.set_by(key) for o in self.options}) > 1]


Layer = list[SweepAxis]  # the axes of `defaults`, of an experiment, or of the command line


def read_layer(nodes: dict[str, Node], names: Vocabulary) -> Layer:
    """Read the axes among `nodes`."""
    return [
        _coupled(node, names) if key == "coupled" else _single(key, node, names)
        for key, node in _flattened(nodes, names).items()
        if key == "coupled" or key in names.words
    ]


def _flattened(nodes: dict[str, Node], names: Vocabulary) -> dict[str, Node]:
    """Lift the entries under `parameters` and `options` to keys like the others."""
    flat: dict[str, Node] = {}
    for word, node in nodes.items():
        for key, item in names.lifted(word, node).items():
            if key in flat:
                raise item.error(f"is also at {flat[key].place}; keep one of them")
            flat[key] = item
    return flat


def without_overridden(layers: Sequence[Layer], keys: Collection[str]) -> list[Layer]:
    """Leave out the axes that set none of `keys`, or whose keys a later layer all sets."""
    kept: list[Layer] = []
    later: set[str] = set()
    for layer in reversed(layers):
        kept.insert(0, [axis for axis in layer if set(axis.keys).intersection(keys) - later])
        for axis in layer:
            if len(axis.keys) == 1:
                later.update(axis.keys, key_of(axis.keys[0]).displaces)
    return kept


def size(layers: Sequence[Layer]) -> int:
    return math.prod(len(axis.options) for layer in layers for axis in layer)


def combinations(layers: Sequence[Layer]) -> Iterator[Option]:
    """Yield every choice of one option an axis, with the last axis varying fastest."""
    for picks in product(*(product(*(axis.options for axis in layer)) for layer in layers)):
        settings: Setting = {}
        sources: dict[str, Node] = {}
        for layer in map(_together, picks):
            for key in layer.settings:
                for rival in key_of(key).displaces:
                    settings.pop(rival, None)
            settings |= layer.settings
            sources |= layer.sources
        yield Option(settings, sources)


def _together(options: Sequence[Option]) -> Option:
    joint = Option({}, {})
    for option in options:
        for key, value in option.settings.items():
            clashes = [rival for rival in key_of(key).displaces if rival in joint.settings]
            if joint.settings.get(key, value) != value:
                clashes.append(key)
            if clashes:
                own, other = option.sources[key], joint.sources[clashes[0]]
                raise own.error(f"clashes with {other.key} at {other.place}; keep one")
        joint.settings.update(option.settings)
        joint.sources.update(option.sources)
    return joint


def _coupled(node: Node, names: Vocabulary) -> SweepAxis:
    """Read lists that advance together, or one mapping for each combination."""
    rows: list[Option] = []
    keys: dict[str, None] = {}
    for group in node.items():
        given = _flattened(group.mapping(names.words), names)
        columns = {key: _single(key, item, names).options for key, item in given.items()}
        keys |= dict.fromkeys(columns)
        count = max(map(len, columns.values()), default=1)
        for key, column in columns.items():
            if len(column) not in (1, count):
                raise group.error(
                    f"{key} has {len(column)} values and another list {count}; match them"
                )
        if len(rows) + count > MOST_CASES:
            raise node.error(_TOO_MANY)
        rows += [_together([c[i % len(c)] for c in columns.values()]) for i in range(count)]
    return SweepAxis(tuple(keys), rows)


def _single(key: str, node: Node, names: Vocabulary) -> SweepAxis:
    read = [(names.read(key, item), item) for item in _swept_values(key, node, names)]
    return SweepAxis((key,), [Option(each, dict.fromkeys(each, item)) for each, item in read])


def _swept_values(key: str, node: Node, names: Vocabulary) -> list[Node]:
    if isinstance(node.value, dict) and key in ("sides", names.name_of("boundary")):
        raise node.error("is one word for all sides; to give each its own, use a problem file")
    if isinstance(node.value, dict) and key == names.name_of("map"):
        raise node.error("is a path, or a list of paths in [brackets]")
    if isinstance(node.value, dict):
        return [replace(node, value=f"{value:.15g}") for value in _range(node)]
    if node.depth <= names.nesting(key):
        return [node]
    if len(node.items()) > MOST_CASES:
        raise node.error(_TOO_MANY)
    items = [replace(item, key=key) for item in node.items()]
    if key_of(key).type == Number or key in names.parameters:
        refuse_decimal_commas(items)
    return items


def refuse_decimal_commas(items: list[Node]) -> None:
    """Refuse [0,45], which may be one number or two. [1,10,100] and [0.3,0.4] are lists."""
    runs: list[list[Node]] = []  # of unquoted scalars that only a comma parts
    for item in items:
        end = runs[-1][-1].span[1] if runs else 0
        if end == 0 or item.span[0] != end + 1:
            runs.append([])
        runs[-1].append(item)
    for run in runs:
        parts = [str(item.value) for item in run]
        are_pairs = len(parts) == 2 or (len(parts) % 2 == 0 and parts.count("0") > 1)
        if are_pairs and "".join(parts).lstrip("+-").isdecimal():
            whole, fraction = parts[:2]
            raise run[0].error(
                f"'{whole},{fraction}' is ambiguous; write {whole}.{fraction} for one number, "
                f"or '{whole}, {fraction}' with a space for two"
            )


def _range(node: Node) -> list[float]:
    span = validated(Range, node)
    if [span.step, span.factor, span.count].count(None) != 2:
        raise node.error(
            "a range needs one of step, factor or count, as in {from: 1, to: 4, step: 1}"
        )
    try:
        if span.factor is not None:
            intervals = math.log(span.to / span.start) / math.log(span.factor)
        else:
            intervals = span.count - 1 if span.count else (span.to - span.start) / (span.step or 0)
    except (ValueError, ZeroDivisionError):
        intervals = -1
    if not intervals >= 0:
        raise node.error(
            f"the range never gets from {span.start:g} to {span.to:g}; change its step"
        )
    if intervals >= MOST_CASES:
        raise node.error(f"the range has more than the limit of {MOST_CASES:,} values; use fewer")
    counts = range(int(intervals + 1e-9) + 1)
    if span.factor is not None:
        return [span.start * span.factor**k for k in counts]
    step = span.step or (span.to - span.start) / intervals
    digits = 13 - math.floor(math.log10(max(abs(span.start), abs(span.to)) or 1))
    return [round(span.start + k * step, digits) for k in counts]
