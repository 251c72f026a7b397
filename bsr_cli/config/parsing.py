"""Build a tree from a YAML file, however an editor saved it, or from Python's dicts and lists."""

import codecs
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from bsr_cli.config.slices import image_names
from bsr_cli.config.tree import ConfigError, Node, normal_key
from bsr_cli.support.errors import InputError, log

_MOST_BYTES = 2**20
_MOST_VALUES = 500_000  # with aliases expanded
_MOST_DEPTH = 32
_PLAIN_TAGS = ("str", "int", "float", "bool", "null", "seq", "map", "merge")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_GREEK_KEY = re.compile(rb"(?m)(^[ -]*|[{,] *)[\xe3\xe5\xed\xf9] *:")  # γ, ε, ν, ω in cp1253
_ODD_SPACES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None})


def read_tree(path: Path) -> Node:
    if path.suffix.lower() == ".npy" or image_names(str(path), Path):
        raise ConfigError(
            f"{path}: a YAML file is needed here; name an image, slices or an array under "
            "material.map in a problem file, with its phases (see docs/materials.md)"
        )
    tree = _parse(_read_text(path), str(path))
    if tree.value is None:
        raise ConfigError(f"{path}: the file is empty; `bsr init` writes examples to start from")
    return tree


def read_overrides(overrides: Iterable[str], *, may_sweep: bool = False) -> dict[str, Node]:
    """Read overrides of the form KEY=VALUE, with the value in YAML."""
    nodes = {}
    for override in overrides:
        written, equals, value = override.partition("=")
        place, key = f"--set {override}", normal_key(written).removeprefix("parameters.")
        if not equals:
            raise ConfigError(f"{place}: write KEY=VALUE, as in --set N=128")
        if key in nodes:
            advice = f"give a list, as in {key}=[1, 2]" if may_sweep else "keep one of them"
            raise ConfigError(f"{place}: {key} is set twice; {advice}")
        if value.startswith("*"):  # a pattern of files, since an alias has nothing to refer to
            nodes[key] = Node(value, place, key)
        else:
            nodes[key] = _parse(value, place, key, numbered=False)
    return nodes


def tree_of(value: Any, place: str, key: str = "", depth: int = 0) -> Node:
    """Turn Python's values into a tree, whose places read like config['defaults']['N']."""
    if depth > _MOST_DEPTH:
        raise ConfigError(f"{place[:200]}: nested more than {_MOST_DEPTH} deep; flatten it")
    value = value.tolist() if hasattr(value, "tolist") else value
    if value is None or isinstance(value, (str, bytes, os.PathLike)):
        return Node(None if value is None else os.fsdecode(value), place, key)
    if callable(value):
        raise ConfigError(
            f"{place}: a config holds no code; name the function, and give its file in plugins"
        )
    if not isinstance(value, Iterable):
        return Node(str(value), place, key)
    is_mapping, entries = isinstance(value, Mapping), dict[str, Node]()
    for name, item in value.items() if is_mapping else enumerate(value):  # type: ignore[attr-defined]
        if (own := normal_key(str(name))) in entries:
            raise ConfigError(f"{place}: the key {own!r} is given twice; keep one of them")
        if len(entries) >= _MOST_VALUES:
            raise ConfigError(f"{place}: has over {_MOST_VALUES:,} values; use fewer")
        entries[own] = tree_of(item, f"{place}[{name!r}]", own if is_mapping else key, depth + 1)
    return _branch(Node(None, place, key), entries if is_mapping else list(entries.values()))


def _read_text(path: Path) -> str:
    """Return a file's text, with no tabs and no trailing space."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path}: larger than the limit of 1 MiB; use ranges, or split the file")
    text = _decode(data, path).translate(_ODD_SPACES).rstrip("\x1a")
    lines = [line.rstrip() for line in re.split(r"\r\n?|\n", text)]
    for number, line in enumerate(lines, 1):
        content = line.lstrip()
        if line.startswith(("```", "~~~")):
            raise InputError(f"{path}:{number}: {line[:20]} is a Markdown fence; remove that line")
        if "\t" in line[: len(line) - len(content)] and not content.startswith("#"):
            raise InputError(f"{path}:{number}: a tab indents {content[:40]!r}; indent with spaces")
    return "\n".join(lines).replace("\t", " ")


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding or 0 in data:
            raise InputError(f"{path}: not a text file; save it as UTF-8") from None
    code_page = 1253 if _GREEK_KEY.search(data) else 1252
    message = "%s is not UTF-8; reading it as Windows-%d. If titles look wrong, save it as UTF-8."
    log.warning(message, path, code_page)
    return data.decode(f"cp{code_page}", errors="replace")


def _parse(text: str, source: str, key: str = "", numbered: bool = True) -> Node:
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


class _Builder:
    """A builder makes a tree from the parser's events, so limits hold before anything expands."""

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
        elif depth >= _MOST_DEPTH:
            node = _branch(node, [])  # refused below, with its children unread
        else:
            is_list = isinstance(event, yaml.SequenceStartEvent)
            node = _branch(node, self._list(key, depth) if is_list else self._mapping(depth))
        if depth + node.depth > _MOST_DEPTH:
            raise node.error(f"nested more than {_MOST_DEPTH} deep; flatten it")
        if node.size > _MOST_VALUES:
            raise node.error(f"the aliases expand to over {_MOST_VALUES:,} values; use fewer")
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


def _branch(node: Node, value: list[Node] | dict[str, Node]) -> Node:
    children = value.values() if isinstance(value, dict) else value
    depth = 1 + max((child.depth for child in children), default=0)
    return replace(node, value=value, size=1 + sum(child.size for child in children), depth=depth)


def _is_cut(node: Node) -> bool:
    """YAML cuts an unquoted V(1,1) in brackets at its comma."""
    unquoted = node.value if isinstance(node.value, str) and node.span[1] > 0 else ""
    return len(unquoted) < 1000 and unquoted.count("(") > unquoted.count(")")


def _rejoin(start: Node, rest: Node) -> Node:
    if not isinstance(rest.value, str):
        raise start.error(f"{start.value!r} has an open parenthesis; close it, or quote the text")
    return replace(start, value=f"{start.value},{rest.value}")
