"""A problem file as a case carries it: with its files, its parameters, and changes from outside."""

import errno
import hashlib
import io
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Self

from bsr_cli.config.expressions import RESERVED, constant_or_text, files_named
from bsr_cli.config.keys import KEYS, KINDS, LATER_KEYS, QUALIFIER, keys_in
from bsr_cli.config.parsing import read_tree
from bsr_cli.config.scalars import number
from bsr_cli.config.tree import ConfigError, Node
from bsr_cli.model.sides import side_names
from bsr_cli.support.constants import SIDE_KINDS
from bsr_cli.support.errors import suggestion

SOLVER_KEYS = ("method", "tol", "max_cycles", "start", *keys_in("method", "solver"))
_SECTION_OF = {
    **dict.fromkeys(("cells", "size", "origin", "ratio", "grading", "N"), "grid"),
    **dict.fromkeys(("young", "nu", "mu", "lambda", "epsilon"), "material"),
    **dict.fromkeys(side_names(3), "boundary"),
    **dict.fromkeys(SOLVER_KEYS, "solver"),
    **dict.fromkeys(("force", "boundary", "balance_flux", "probes", "point_forces"), ""),
}
_DISPLACES = {"young": ("mu", "epsilon"), "mu": ("young", "epsilon"), "epsilon": ("young", "mu")}
_PAIRS = [{"young", "nu"}, {"mu", "nu"}, {"mu", "lambda"}, {"epsilon", "nu"}]
_TAKEN = {
    *KEYS,
    *RESERVED,
    *SIDE_KINDS,
    *(name for kind in KINDS.values() for name in (*kind.values, *kind.curves)),
    *("name", "kind", "title", "note", "reference", "counterpart", "math", "table", "plot"),
    *("expect", "coupled", "parameters", "experiment", "error", "void", "inf", "tanh", "zero"),
} - {"nu", *LATER_KEYS}
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")


def declared_parameters(tree: Node) -> dict[str, float]:
    node = tree.value.get("parameters") if isinstance(tree.value, dict) else None
    if node is None:
        return {}
    if not isinstance(node.value, dict):
        raise node.error("give names and numbers, as in {contrast: 100}")
    for name, item in node.value.items():
        if name in _TAKEN or not _WORD.fullmatch(name):
            raise item.error(
                "is taken, whatever its letter case, or is no name; "
                "use another word, such as stiffness"
            )
    return {name: item.read(number) for name, item in node.value.items()}


def changed(tree: Node, changes: Mapping[str, Node]) -> Node:
    """The file with these keys replaced, and with each parameter's value in place of its name."""
    values = declared_parameters(tree)
    for written, node in changes.items():
        key = written.removeprefix(QUALIFIER)
        if written in values:
            values[key] = node.read(number)
        elif key == "N":  # the grid's reader takes it, since an image may set the cells
            continue
        elif key not in _SECTION_OF:
            advice = suggestion(key, [*values, *_SECTION_OF]).replace("configs.md", "solving.md")
            raise ConfigError(f"{node.place}: unknown key {key[:60]!r}; {advice}")
        elif section := _SECTION_OF[key]:
            tree = _with(tree, section, _changed_section(_entries(tree).get(section), key, node))
        else:
            tree = _with(tree, key, node)
    for section in _entries(tree).keys() - {"title", "solver"} if values else ():
        tree = _with(tree, section, _substituted(_entries(tree)[section], values))
    return tree


def _changed_section(section: Node | None, key: str, node: Node) -> Node:
    if section is None:
        return Node({key: node}, node.place)
    if _SECTION_OF[key] == "boundary" and not _entries(section).keys() & side_names(3):
        raise node.error("the file gives all sides at once; set boundary, or list its sides")
    if phases := _entries(section).get("phases"):
        solids = {
            label: _changed_section(phase, key, node) if _entries(phase) else phase
            for label, phase in _entries(phases).items()
        }
        return _with(section, "phases", replace(phases, value=solids))
    displaced = KEYS[key].displaces if key in KEYS else ()
    if key in _DISPLACES:
        displaced = _DISPLACES[key]
    kept = {name: item for name, item in _entries(section).items() if name not in displaced}
    if _SECTION_OF[key] == "material" and kept.keys() | {key} not in _PAIRS:
        raise node.error(f"the material is given by {' and '.join(_entries(section))}; set those")
    return replace(section, value=kept | {key: node})


def _substituted(node: Node, values: Mapping[str, float]) -> Node:
    if isinstance(node.value, list):
        return replace(node, value=[_substituted(item, values) for item in node.value])
    if isinstance(node.value, dict):
        return replace(node, value={k: _substituted(v, values) for k, v in node.value.items()})
    if node.value is None or files_named(node.value):
        return node

    def value_of(word: re.Match[str]) -> str:
        value = values.get(word[0].lower().replace("ν", "nu"))
        return word[0] if value is None else f"({repr(value).replace('inf', '1e999')})"

    written = _WORD.sub(value_of, node.value)
    return node if written == node.value else replace(node, value=constant_or_text(written))


def _entries(node: Node) -> dict[str, Node]:
    return node.value if isinstance(node.value, dict) else {}


def _with(node: Node, key: str, item: Node) -> Node:
    return replace(node, value=_entries(node) | {key: item})


@dataclass(frozen=True)
class _Carried:
    name: str
    data: bytes | None

    def open(self, mode: str) -> IO[bytes]:
        if self.data is None:
            raise OSError(errno.ENOENT, os.strerror(errno.ENOENT))
        return io.BytesIO(self.data)

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class ProblemSource:
    name: str
    digest: str  # of the settings and the files
    tree: Node = field(compare=False, repr=False)
    parameters: dict[str, float] = field(compare=False)
    contents: dict[str, bytes] = field(compare=False, repr=False)

    @classmethod
    def read(cls, name: str, path: Path) -> Self:
        tree, contents = read_tree(path), {}
        digest = hashlib.sha256(json.dumps(tree.plain()).encode())
        for file in dict.fromkeys(files_named(tree.plain())):
            with suppress(OSError):  # reported with its line, if it is ever opened
                if (path.parent / file).is_file():
                    contents[file] = (path.parent / file).read_bytes()
                    digest.update(hashlib.sha256(contents[file]).digest())
        return cls(name, digest.hexdigest()[:16], tree, declared_parameters(tree), contents)

    def file(self, name: str) -> _Carried:
        return _Carried(name, self.contents.get(name))
