"""A case carries its problem file with the files that it names, and may change its keys."""

import errno
import hashlib
import io
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import IO, Self

from bsr_cli.config.expressions import RESERVED, constant_or_text, files_named, input_files
from bsr_cli.config.keys import OPTION, QUALIFIER, TAKEN, key_of, keys_in
from bsr_cli.config.material import BESIDE_CONSTANTS, CONSTANTS, PAIRS
from bsr_cli.config.parsing import read_tree
from bsr_cli.config.scalars import number, text
from bsr_cli.config.tree import ConfigError, Node
from bsr_cli.model.sides import side_names
from bsr_cli.support.constants import SIDE_KINDS
from bsr_cli.support.errors import InputError, suggestion
from bsr_cli.support.machine import available_bytes

SOLVER_KEYS = ("method", "tol", "max_cycles", "start", "options", *keys_in("method", "solver"))
_SECTION_OF = {
    **dict.fromkeys(("cells", "size", "origin", "ratio", "grading", "N"), "grid"),
    **dict.fromkeys((*CONSTANTS, "density", "map", "crop", "plane"), "material"),
    **dict.fromkeys(side_names(3), "boundary"),
    **dict.fromkeys(SOLVER_KEYS, "solver"),
    **dict.fromkeys(("force", "gravity", "boundary", "balance_flux", "probes", "point_forces"), ""),
    "mean_strain": "",
}
# Later keys give way to a parameter or an option of their name, and are then set by these names.
_QUALIFIED = {
    **{f"material.{key}": key for key in ("density", "map", "crop", "plane")},
    **{f"problem.{key}": key for key in ("gravity", "mean_strain")},
}
_ONLY_IN_THE_FILE = ("phases", "nodes", "exact", "grid", "material", "solver")
_MODULI = ("young", "mu", "epsilon")  # each replaces the others
_TAKEN = {*TAKEN, *RESERVED, *SIDE_KINDS, "void", "inf", "tanh", "zero"} - {"nu"}
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")


@dataclass(frozen=True)
class _EntryInMemory:
    path: PurePath
    contents: Mapping[str, bytes]

    @property
    def name(self) -> str:
        return self.path.name

    def is_file(self) -> bool:
        return self.path.as_posix() in self.contents

    def is_dir(self) -> bool:
        return not self.is_file() and any(self.iterdir())

    def iterdir(self) -> Iterator[Self]:
        paths = map(PurePath, self.contents)
        return (replace(self, path=path) for path in paths if path.parent == self.path)

    def open(self, mode: str) -> IO[bytes]:
        if not self.is_file():
            raise OSError(errno.ENOENT, os.strerror(errno.ENOENT))
        return io.BytesIO(self.contents[self.path.as_posix()])

    def __str__(self) -> str:
        return str(self.path)


@dataclass(frozen=True)
class ProblemSource:
    name: str
    digest: str  # of the settings and the files
    tree: Node = field(compare=False, repr=False)
    parameters: dict[str, float] = field(compare=False)
    contents: dict[str, bytes] = field(compare=False, repr=False)

    @classmethod
    def read(cls, name: str, path: Path) -> Self:
        return cls._of(name, read_tree(path), path)

    @classmethod
    def _of(cls, name: str, tree: Node, path: Path) -> Self:
        contents = _contents(input_files(tree.plain(), path.parent.joinpath), path)
        digest = hashlib.sha256(json.dumps(tree.plain()).encode())
        for data in contents.values():
            digest.update(hashlib.sha256(data).digest())
        return cls(name, digest.hexdigest()[:16], tree, _declared_parameters(tree), contents)

    def with_map(self, node: Node, folder: Path, path: Path) -> Self:
        """Return the problem read from `path`, with a map whose path starts at `folder`."""
        if "phases" not in self.tree.entries.get("material", Node({}, "")).entries:
            raise node.error(f"{self.name} has no phases for it; add them under its material")
        rule = "the config's folder, or in a dict and after --set at the current one"
        tree = _with_map(self.tree, node, folder, path.parent, rule)
        return self._of(f"{self.name} ({node.read(text)})", tree, path)

    @property
    def has_exact(self) -> bool:
        return "exact" in self.tree.entries

    def file(self, name: str) -> _EntryInMemory:
        return _EntryInMemory(PurePath(name), self.contents)


def _with_map(tree: Node, node: Node, start: Path, home: Path, rule: str) -> Node:
    """Return the problem in the folder `home`, with a map whose path starts at `start`."""
    written = node.read(text)
    if files := input_files({"material": {"map": written}}, start.joinpath):
        if not any((start / file).is_file() for file in files):
            raise node.error(
                f"nothing to read is found at {start / written}; a path starts at {rule}"
            )
        ending = "/" * (start / written).is_dir()
        written = PurePath(_way(home, start), written).as_posix() + ending
    material = _with(tree.entries["material"], "map", replace(node, value=written))
    return _with(tree, "material", material)


def _way(start: Path, end: Path) -> str:
    """Return the path from one folder to another."""
    with suppress(ValueError):  # on another drive
        return os.path.relpath(end.resolve(), start.resolve())
    return str(end.resolve())


def _contents(names: list[str], problem: Path) -> dict[str, bytes]:
    """Read those files that can be read. Any other is reported with its line, if it is opened."""
    sizes, contents = {}, {}
    for name in names:
        with suppress(OSError):
            if (problem.parent / name).is_file():
                sizes[name] = (problem.parent / name).stat().st_size
    if (total := sum(sizes.values())) and total > available_bytes():
        raise InputError(
            f"the files of {problem} have {total / 2**30:.2g} GiB, too much for the memory, in "
            "which an experiment keeps them; save the part that it needs as a file of its own"
        )
    for name in sizes:
        with suppress(OSError):
            contents[PurePath(name).as_posix()] = (problem.parent / name).read_bytes()
    return contents


def changed(
    tree: Node, changes: Mapping[str, Node], options: Collection[str], folder: Path
) -> Node:
    """Return the file in `folder` with these keys replaced, and parameters' values for names."""
    values = _declared_parameters(tree)
    for written, node in changes.items():
        key = _QUALIFIED.get(written, written.removeprefix(QUALIFIER))
        if written in values:
            values[key] = node.read(number)
        elif key == "N":  # the grid's reader takes it, since an image may set the cells
            continue
        elif written not in _QUALIFIED and _is_option(tree, key, options):
            solver = tree.entries.get("solver", Node({}, node.place))
            given = solver.entries.get("options", Node({}, node.place))
            given = _with(given, key.removeprefix(OPTION), node)
            tree = _with(tree, "solver", _with(solver, "options", given))
        elif key == "map":
            if "phases" not in tree.entries["material"].entries:
                raise node.error("the file has no phases for it; add them under its material")
            tree = _with_map(tree, node, Path(), folder, "the current folder after --set")
        elif key in _ONLY_IN_THE_FILE:
            raise node.error("cannot be changed as a whole by --set; edit the file")
        elif key not in _SECTION_OF:
            advice = suggestion(key, [*values, *_SECTION_OF]).replace("configs.md", "solving.md")
            raise ConfigError(f"{node.place}: unknown key {key[:60]!r}; {advice}")
        elif section := _SECTION_OF[key]:
            tree = _with(tree, section, _changed_section(tree.entries.get(section), key, node))
        else:
            tree = _with(tree, key, node)
    for section in tree.entries.keys() - {"title", "solver"} if values else ():
        tree = _with(tree, section, _substituted(tree.entries[section], values))
    return tree


def _is_option(tree: Node, key: str, options: Collection[str]) -> bool:
    """Tell whether a word sets an option: it is no earlier key, or the file has it as an option."""
    if OPTION + key not in options:
        return key.startswith(OPTION)
    empty = Node({}, "")
    given = tree.entries.get("solver", empty).entries.get("options", empty).entries
    return key not in _SECTION_OF or key in given or key in _QUALIFIED.values()


def _declared_parameters(tree: Node) -> dict[str, float]:
    node = tree.entries.get("parameters", Node({}, tree.place))
    if not isinstance(node.value, dict):
        raise node.error("give names and numbers, as in {contrast: 100}")
    for name, item in node.value.items():
        if name in _TAKEN or not _WORD.fullmatch(name):
            raise item.error(
                "is taken, whatever its letter case, or is no name; "
                "use another word, such as stiffness"
            )
    return {name: item.read(number) for name, item in node.value.items()}


def _changed_section(section: Node | None, key: str, node: Node) -> Node:
    if section is None:
        return Node({key: node}, node.place)
    if _SECTION_OF[key] == "boundary" and not section.entries.keys() & side_names(3):
        raise node.error("the file gives all sides at once; set boundary, or list its sides")
    if key in ("crop", "plane"):
        return _with(section, key, node)
    if phases := section.entries.get("phases"):
        solids = {
            label: _changed_section(phase, key, node) if phase.entries else phase
            for label, phase in phases.entries.items()
        }
        return _with(section, "phases", replace(phases, value=solids))
    displaced = _MODULI if key in _MODULI else key_of(key).displaces
    kept = {k: item for k, item in section.entries.items() if k == key or k not in displaced}
    if key in CONSTANTS and (kept.keys() | {key}) - BESIDE_CONSTANTS not in map(set, PAIRS):
        given = " and ".join(name for name in section.entries if name not in BESIDE_CONSTANTS)
        raise node.error(f"the material is given by {given}; set those")
    return replace(section, value=kept | {key: node})


def _substituted(node: Node, values: Mapping[str, float]) -> Node:
    if isinstance(node.value, list):
        return replace(node, value=[_substituted(item, values) for item in node.value])
    if isinstance(node.value, dict):
        # In `plane: stress`, the word does not stand for a parameter of that name.
        items = {k: v if k == "plane" else _substituted(v, values) for k, v in node.value.items()}
        return replace(node, value=items)
    if node.value is None or files_named(node.value):
        return node

    def value_of(word: re.Match[str]) -> str:
        value = values.get(word[0].lower().replace("ν", "nu"))
        return word[0] if value is None else f"({repr(value).replace('inf', '1e999')})"

    written = _WORD.sub(value_of, node.value)
    return node if written == node.value else replace(node, value=constant_or_text(written))


def _with(node: Node, key: str, item: Node) -> Node:
    return replace(node, value=node.entries | {key: item})
