"""Read the reference values of an experiment, and find the cases that each belongs to."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial
from typing import Annotated, get_args

from pydantic import Field

from bsr_cli.config.case import Case, values_of
from bsr_cli.config.keys import KEYS, KINDS
from bsr_cli.config.scalars import chosen, number
from bsr_cli.config.sweep import MOST_CASES, combinations, read_layer, size
from bsr_cli.config.tree import Node, spellings
from bsr_cli.config.values import Number, Schema, Text, validated
from bsr_cli.config.vocabulary import Vocabulary
from bsr_cli.support.constants import Status

_HALF_A_PRINTED_DIGIT = 5e-4
_SHARED_KEYS = ("where", "tolerance", "known_difference")


class Bounds(Schema):
    """A value that must lie within these, both included."""

    min: Number = -math.inf
    max: Number = math.inf


class Leeway(Schema):
    tolerance: Annotated[Number, Field(ge=0, allow_inf_nan=False)] = _HALF_A_PRINTED_DIGIT


class KnownDifference(Leeway):
    """The reference cannot be reproduced, so the value is held to `computed` instead."""

    computed: Number
    reason: Text


@dataclass(frozen=True)
class Expectation:
    reference: float | str | Bounds
    tolerance: float
    known: KnownDifference | None = None


Expectations = dict[tuple[int, str], Expectation]  # by the case's index and the value's name


def expectable(values: Iterable[str]) -> list[str]:
    return [name for name in values if name != "stencil"]


def read_expectations(
    node: Node, cases: list[Case], names: Vocabulary, lenient: bool
) -> Expectations:
    """Read `expect`, where later entries win. With `lenient`, one may fit no case."""
    foreign = set(map(names.name_of, KEYS.keys() - KINDS[cases[0].kind].defaults.keys()))
    words = [word for word in names.words if word not in foreign]
    values = spellings(expectable(values_of(cases, names).values()))
    found: Expectations = {}
    index_by = cache(partial(_index, cases))
    for entry in node.items():
        nodes = entry.mapping([*_SHARED_KEYS, *values])
        where = nodes.get("where", Node({}, entry.place))
        layers = [read_layer(where.mapping(words), names)]
        if size(layers) > MOST_CASES:
            raise entry.error(f"selects more than {MOST_CASES:,} cases; list fewer values")
        groups = []
        for option in combinations(layers):
            index = index_by(tuple(map(names.stored, option.settings)))
            groups.append(index[tuple(option.settings.values())])
            if not groups[-1] and not lenient:
                wanted = ", ".join(f"{key} = {value}" for key, value in option.settings.items())
                raise where.error(f"no case has {wanted}; correct it, or add the case")
        for name, expectations in _read_entry(entry, len(groups)).items():
            for group, expectation in zip(groups, expectations, strict=True):
                found |= {(position, values[name]): expectation for position in group}
    return found


def _index(cases: list[Case], keys: tuple[str, ...]) -> dict[tuple[object, ...], list[int]]:
    index = defaultdict(list)
    for position, case in enumerate(cases):
        index[tuple(map(case.parameters.get, keys))].append(position)
    return index


def _read_entry(entry: Node, count: int) -> dict[str, list[Expectation]]:
    nodes, leeway = entry.entries, validated(Leeway, entry, partly=True)
    known = validated(KnownDifference, node) if (node := nodes.get("known_difference")) else None
    found = {}
    for name in [name for name in nodes if name not in _SHARED_KEYS]:
        references = [_reference(name, item) for item in nodes[name].items()]
        if len(references) not in (1, count):
            raise nodes[name].error(
                f"has {len(references)} values, but `where` lists {count}; "
                "give one value, or one for each combination in `where`"
            )
        expectations = [Expectation(each, leeway.tolerance, known) for each in references]
        found[name] = expectations * (count // len(references))
    if not found:
        raise entry.error("expects nothing; add a value, as in factor: 0.28")
    return found


def _reference(name: str, node: Node) -> float | str | Bounds:
    if name == "status":
        return node.read(chosen, get_args(Status))
    return validated(Bounds, node) if node.entries else node.read(number)
