"""Besides its keys, a config may name its problems' parameters and its own relaxations' options."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from bsr_cli.config.keys import (
    KEYS,
    LATER_KEYS,
    OPTION,
    TAKEN,
    Setting,
    key_of,
    qualified,
    settings_schema,
)
from bsr_cli.config.plugins import Plugin, find_relaxation, option_value
from bsr_cli.config.scalars import number, text
from bsr_cli.config.tree import Node, normal_key
from bsr_cli.config.values import validated
from bsr_cli.method.catalog import STEP_KEYS, expand_shorthand, uses_key
from bsr_cli.method.own import OwnRelaxation, about, keywords_of
from bsr_cli.support.errors import InputError

_TYPED = (int, float, str, tuple, list)  # the defaults that say how to read an option


@dataclass(frozen=True)
class Vocabulary:
    """The names that a config may use. In a sweep, an option's key is always `options.NAME`.

    A parameter keeps its name before a later key, and both keep theirs before an option.
    """

    parameters: Sequence[str] = ()
    plugins: Sequence[Plugin] = ()
    own: dict[str, Plugin] = field(default_factory=dict)  # the relaxations that the config names

    @classmethod
    def of(
        cls, trees: Iterable[Node], parameters: Sequence[str], plugins: Sequence[Plugin]
    ) -> Self:
        own: dict[str, Plugin] = {}
        for plugin in plugins:
            plugin.functions()  # its faults come first, and without a line of the config
        for node in (node for tree in trees for node in values_under("relaxation", tree)):
            name, owner = node.read(lambda name: find_relaxation(text(name), plugins))
            own |= {name: owner} if owner else {}
        return cls(parameters, plugins, own)

    def function(self, name: str) -> OwnRelaxation:
        return self.own[name].functions()[name]

    @cached_property
    def options(self) -> dict[str, list[Any]]:
        """The key of each option, with its default in each relaxation that has it."""
        found = defaultdict(list)
        for name in self.own:
            keywords = keywords_of(self.function(name))
            if len(set(map(option_key, keywords))) < len(keywords):
                raise InputError(
                    f"{about(self.function(name))} has keywords that differ only in their letter "
                    "case, which a config cannot tell apart; rename one"
                )
            for keyword, default in keywords.items():
                found[option_key(keyword)].append(default)
        return dict(found)

    def _default(self, key: str) -> Any:
        """Return the default by whose type an option is read. An integer serves for a float."""
        typed = {type(each): each for each in self.options[key] if isinstance(each, _TYPED)}
        if typed.keys() == {int, float}:
            return typed[int]
        if len(typed) > 1:
            raise InputError("its defaults in these relaxations are of unlike types; rename one")
        return next(iter(typed.values()), None)

    @cached_property
    def words(self) -> dict[str, str]:
        """The key behind each word that may be written in a sweep, besides `coupled`."""
        keys = [
            *KEYS,
            *map(self.name_of, LATER_KEYS),
            "parameters",
            *self.options,
            *self.parameters,
        ]
        short = {self.name_of(key): key for key in self.options} | {"α": self.name_of("alpha")}
        return short | {key: key for key in keys}

    def name_of(self, key: str) -> str:
        """Return the name by which a key of the method, or an option, goes in results."""
        if key.startswith(OPTION):
            name = key.removeprefix(OPTION)
            if name in STEP_KEYS:
                return self.name_of(name)
            is_taken = name in (*TAKEN, *LATER_KEYS, *self.parameters) or normal_key(name) != name
            return key if is_taken else name
        return qualified(key) if key in LATER_KEYS and key in self.parameters else key

    def stored(self, key: str) -> str:
        """Return the name in results of a sweep's key."""
        return self.name_of(key) if key in self.options else key

    def lifted(self, key: str, node: Node) -> dict[str, Node]:
        """Return the sweep's keys behind a word. `parameters` and `options` have several."""
        if key == "parameters":
            if not self.parameters:
                raise node.error("no problem file of this config declares any; add them there")
            return node.mapping(self.parameters)
        if key != self.name_of("options"):
            return {self.words.get(key, key): node}
        if not self.options and node.value != {}:
            raise node.error("these are for keywords of your own relaxation, and none here has any")
        keys = {normal_key(key.removeprefix(OPTION)): key for key in self.options}
        return {keys[name]: item for name, item in node.mapping(keys).items()}

    def nesting(self, key: str) -> int:
        """Return how deeply one value of a key is nested in lists."""
        if key in self.options:
            return int(any(isinstance(each, (tuple, list)) for each in self.options[key]))
        return key_of(key).nesting

    def read(self, key: str, node: Node) -> Setting:
        """Read one value of a sweep's key, as the settings that it stands for."""
        if node.value is None:
            raise node.error("has no value; give one, or remove the key")
        if key in self.parameters:
            return {key: node.read(number)}
        if key in self.options:
            return {key: node.read(lambda value: option_value(value, self._default(key)))}
        if key == "relaxation":
            return {key: node.read(lambda name: find_relaxation(text(name), self.plugins)[0])}
        written = {key: node}
        if key in ("smoother", "cycle"):
            parts = node.read(lambda value: expand_shorthand(key, text(value)))
            written = {name: Node(str(part), node.place, key) for name, part in parts.items()}
        return dict(validated(settings_schema(*written), Node(written, node.place)))

    def with_function(self, settings: Setting) -> Setting:
        """Give an own relaxation its function and options, and drop the keys that it ignores."""
        if settings.get("relaxation") not in self.own:
            return settings
        function = self.function(settings["relaxation"])
        keys = {keyword: option_key(keyword) for keyword in keywords_of(function)}
        options = {keyword: settings[key] for keyword, key in keys.items() if key in settings}
        read = {key: value for key, value in settings.items() if uses_key(function, key)}
        return read | {"relaxation": function, "options": options}


def option_key(keyword: str) -> str:
    return OPTION + keyword.lower()


def values_under(wanted: str, node: Node) -> Iterator[Node]:
    """Yield each value of a key, wherever in a config's tree it is swept."""
    for item in node.value if isinstance(node.value, list) else ():
        yield from values_under(wanted, item)
    for key, item in node.entries.items():
        if key == wanted:
            yield from item.items()
        elif key not in ("expect", "plot", "options"):
            yield from values_under(wanted, item)
