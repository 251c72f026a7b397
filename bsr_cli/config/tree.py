"""YAML as a tree of text that knows its lines.

Every scalar stays text until the key it belongs to says what it is. So `1e-10` is a number,
`no` is a name, and `010` is ten.
"""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import yaml

from bsr_cli.config.text import read_text
from bsr_cli.model.errors import InputError, suggestion

T = TypeVar("T")

MOST_VALUES = 500_000  # with aliases expanded
_MOST_DEPTH = 32
_PLAIN_TAGS = ("str", "int", "float", "bool", "null", "seq", "map", "merge")
_KEY_ALIASES = {
    "ε": "epsilon",
    "ϵ": "epsilon",
    "ν": "nu",
    "γ": "gamma",
    "ω": "omega",
    "ω_j": "schur_omega",
    "omega_j": "schur_omega",
    "μ": "mu",
    "µ": "mu",
    "λ": "lam",
    "lambda": "lam",
    "n": "N",
}


class ConfigError(InputError):
    """An error that already names its place."""


@dataclass(frozen=True)
class Node:
    value: "str | list[Node] | dict[str, Node] | None"
    place: str  # file:line
    key: str = ""  # the nearest key above it
    span: tuple[int, int] = (0, 0)  # of an unquoted scalar, in characters
    size: int = field(default=1, repr=False)
    depth: int = field(default=0, repr=False)

    def error(self, message: str) -> ConfigError:
        about = "" if not self.key or message.startswith(self.key) else f"{self.key}: "
        return ConfigError(f"{self.place}: {about}{message}")

    def plain(self) -> Any:
        if isinstance(self.value, list):
            return [item.plain() for item in self.value]
        if isinstance(self.value, dict):
            return {key: item.plain() for key, item in self.value.items()}
        return self.value

    def items(self) -> "list[Node]":
        """The entries of a list, or else the node alone."""
        if self.value == []:
            raise self.error("the list is empty; give at least one value")
        return self.value if isinstance(self.value, list) else [self]

    def mapping(
        self, allowed: Collection[str], required: Collection[str] = ()
    ) -> "dict[str, Node]":
        if not isinstance(self.value, dict):
            examples = ", ".join(list(required or allowed)[:3])
            raise self.error(f"expected lines of 'key: value' here, with keys such as {examples}")
        for key, item in self.value.items():
            if key not in allowed:
                if key.isdigit():
                    advice = "write decimals with a point, not a comma"
                else:
                    advice = (
                        "put a space after the colon" if ":" in key else suggestion(key, allowed)
                    )
                raise ConfigError(f"{item.place}: unknown key {key[:60]!r}; {advice}")
        for key in required:
            if key not in self.value:
                raise self.error(f"the key {key!r} is missing; add it")
        return self.value

    def only(self, keys: Collection[str]) -> "Node":
        """A mapping without its other keys."""
        assert isinstance(self.value, dict)
        return replace(self, value={key: item for key, item in self.value.items() if key in keys})

    def read(self, convert: Callable[[Any], T]) -> T:
        """The value as `convert` reads it, with this place on its `ValueError`."""
        try:
            return convert(self.plain())
        except ValueError as error:
            raise self.error(str(error)) from None

    def touches(self, following: "Node") -> bool:
        """Whether a comma and no space is all that parts two unquoted scalars."""
        return self.span[1] > 0 and following.span[0] == self.span[1] + 1


@contextmanager
def blame(nodes: dict[str, Node], otherwise: Node) -> Iterator[None]:
    """Give an `InputError` the place of the key that it is about."""
    try:
        yield
    except ConfigError:
        raise
    except InputError as error:
        raise nodes.get(error.key or "", otherwise).error(str(error)) from None


def read_tree(path: Path) -> Node:
    tree = parse(read_text(path), str(path))
    if tree.value is None:
        raise ConfigError(f"{path}: the file is empty; `bsr init` writes examples to start from")
    return tree


def parse(text: str, source: str, key: str = "", numbered: bool = True) -> Node:
    builder = _Builder(text, source, numbered)
    try:
        return builder.document(key)
    except yaml.MarkedYAMLError as error:
        mark, opened = error.problem_mark, error.context_mark
        lines = text.splitlines()[: mark.line + 1] if mark else []
        for number, content in list(enumerate(lines, 1))[-2:]:
            if match := re.match(r"[ -]*(\w+):[^\s:]", content):
                raise ConfigError(
                    f"{source}:{number}: {match[1]}: put a space after the colon"
                ) from None
        context = f" ({error.context} from line {opened.line + 1})" if opened else ""
        raise ConfigError(
            f"{builder.place(mark)}: not valid YAML: {error.problem}{context}; "
            "check the indentation and the brackets, and quote text that has : or # in it"
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.encode()[: error.position].count(b"\n") + 1
        raise ConfigError(f"{source}:{line}: a control character; remove it") from None


def normal_key(written: str) -> str:
    key = written.strip().lower().replace("-", "_").replace(" ", "_")
    return _KEY_ALIASES.get(key, key)


class _Builder:
    """Builds the tree from the parser's events, so that limits hold before anything expands."""

    def __init__(self, text: str, source: str, numbered: bool) -> None:
        self._events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._source, self._numbered = source, numbered
        self._anchors: dict[str, Node] = {}

    def place(self, mark: Any) -> str:
        return f"{self._source}:{mark.line + 1}" if self._numbered else self._source

    def document(self, key: str) -> Node:
        starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
        documents = (self._node(next(self._events), key, 0) for _ in starts)
        filled = (document for document in documents if document.value is not None)
        first = next(filled, Node(None, self._source, key))
        if second := next(filled, None):
            raise second.error("a second document starts here; remove the --- line")
        return first

    def _node(self, event: Any, key: str, depth: int) -> Node:
        span = (event.start_mark.index, event.end_mark.index)
        node = Node(None, self.place(event.start_mark), key)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise node.error(f"*{event.anchor} has no complete &{event.anchor} before it")
            node = replace(self._anchors[event.anchor], key=key, span=(0, 0))
        elif event.tag and event.tag.removeprefix("tag:yaml.org,2002:") not in _PLAIN_TAGS:
            raise node.error(f"the tag {event.tag} is not allowed; remove it, or quote the text")
        elif isinstance(event, yaml.ScalarEvent):
            if event.style:
                node = replace(node, value=event.value)
            elif event.value not in ("", "~", "null", "Null", "NULL"):
                node = replace(node, value=event.value, span=span)
        elif depth < _MOST_DEPTH:
            is_list = isinstance(event, yaml.SequenceStartEvent)
            value = self._list(key, depth) if is_list else self._mapping(depth)
            children = list(value.values()) if isinstance(value, dict) else value
            size = 1 + sum(child.size for child in children)
            height = 1 + max((child.depth for child in children), default=0)
            node = replace(node, value=value, size=size, depth=height)
        else:
            node = replace(node, depth=1)
        if depth + node.depth > _MOST_DEPTH:
            raise node.error(f"nested more than {_MOST_DEPTH} deep; flatten it")
        if node.size > MOST_VALUES:
            raise node.error(f"the aliases expand to over {MOST_VALUES:,} values; use fewer")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = node
        return node

    def _list(self, key: str, depth: int) -> list[Node]:
        items: list[Node] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            item = self._node(event, key, depth + 1)
            items.append(_rejoin(items.pop(), item) if items and _is_cut(items[-1]) else item)
        return items

    def _mapping(self, depth: int) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        key = ""
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            name = self._node(event, "", depth + 1)
            if not isinstance(name.value, str):
                raise name.error("a key must be a word")
            previous, key = key, normal_key(name.value)
            item = self._node(next(self._events), key, depth + 1)
            if item.value is None and previous in own and _is_cut(own[previous]):
                key, own[previous] = previous, _rejoin(own[previous], name)
            elif key == "<<":
                for source in item.items():
                    if not isinstance(source.value, dict):
                        raise source.error("only 'key: value' settings can be merged")
                    merged = source.value | merged
            elif key in own:
                raise name.error(f"the key {key!r} is also at {own[key].place}; keep one of them")
            else:
                own[key] = replace(item, place=name.place)
        return merged | own


def _is_cut(node: Node) -> bool:
    """YAML cuts an unquoted V(1,1) in brackets at its comma."""
    text = node.value
    unquoted = node.span[1] > 0
    return (
        unquoted
        and isinstance(text, str)
        and len(text) < 1000
        and text.count("(") > text.count(")")
    )


def _rejoin(start: Node, rest: Node) -> Node:
    if not isinstance(rest.value, str):
        raise start.error(f"{start.value!r} has an open parenthesis; close it, or quote the text")
    return replace(start, value=f"{start.value},{rest.value}")
