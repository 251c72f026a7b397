"""Find the problem files that a config names, and give each case its own, with its map."""

from collections.abc import Sequence
from pathlib import Path

from bsr_cli.config.scalars import text
from bsr_cli.config.source import ProblemSource
from bsr_cli.config.sweep import Option
from bsr_cli.config.tree import Node, blame
from bsr_cli.config.vocabulary import Vocabulary, values_under


class Problems:
    """These are the problems of some trees, each with the folder at which its paths start."""

    def __init__(self, trees: Sequence[tuple[Node, Path]]) -> None:
        self._trees = trees
        self._mapped: dict[tuple[str, str], ProblemSource] = {}
        self.named: dict[str, ProblemSource] = {}
        self._paths: dict[str, Path] = {}
        for tree, folder in trees:
            for node in values_under("problem", tree):
                name = node.read(text)
                if self._paths.get(name) != folder / name:
                    self._paths[name] = folder / name
                    with blame({}, node):
                        self.named[name] = ProblemSource.read(name, folder / name)
        every = (name for source in self.named.values() for name in source.parameters)
        self.parameters = list(dict.fromkeys(every))

    def of(self, option: Option, names: Vocabulary) -> ProblemSource | None:
        """Return a case's problem. It holds only its own map, so no other one can outdate it."""
        source, map_key = self.named.get(option.settings.get("problem", "")), names.name_of("map")
        if not source or map_key not in option.settings:
            return source
        written = option.settings[map_key]
        if (source.name, written) not in self._mapped:
            folders = (
                folder
                for tree, folder in reversed(self._trees)
                if any(node.read(text) == written for node in values_under(map_key, tree))
            )
            mapped = source.with_map(
                option.sources[map_key], next(folders), self._paths[source.name]
            )
            self._mapped[source.name, written] = mapped
        return self._mapped[source.name, written]
