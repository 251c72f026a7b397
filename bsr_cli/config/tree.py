"""A config is a tree of text that knows its lines.

Every scalar stays text until the key it belongs to says what it is. So `1e-10` is a number,
`no` is a name, and `010` is ten.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar, TypeVarTuple

from bsr_cli.support.errors import InputError, suggestion

T = TypeVar("T")
Args = TypeVarTuple("Args")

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
    "λ": "lambda",
    "lam": "lambda",
    "σ": "sigma",
    "n": "N",
}


class ConfigError(InputError):
    """A `ConfigError` is an `InputError` that already names its place."""


@dataclass(frozen=True)
class Node:
    value: "str | list[Node] | dict[str, Node] | None"
    place: str  # file:line
    key: str = ""  # the nearest key above it
    span: tuple[int, int] = (0, 0)  # of an unquoted scalar, in characters
    size: int = field(default=1, repr=False)  # in nodes, with aliases expanded
    depth: int = field(default=0, repr=False)

    @property
    def entries(self) -> "dict[str, Node]":
        """Return the entries of a mapping. Any other node has none."""
        return self.value if isinstance(self.value, dict) else {}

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
        """Return the items of a list, or else the node alone."""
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
                advice = "put a space after the colon" if ":" in key else suggestion(key, allowed)
                if key.isdigit():
                    advice = "write decimals with a point, not a comma"
                raise ConfigError(f"{item.place}: unknown key {key[:60]!r}; {advice}")
        for key in required:
            if key not in self.value:
                raise self.error(f"the key {key!r} is missing; add it")
        return self.value

    def read(self, convert: Callable[[Any, *Args], T], *args: *Args) -> T:
        """Return `convert(value, *args)`, and put this place on its `ValueError`."""
        try:
            return convert(self.plain(), *args)
        except ValueError as error:
            raise self.error(str(error)) from None


@contextmanager
def blame(nodes: dict[str, Node], otherwise: Node) -> Iterator[None]:
    """Give an `InputError` the place of the key that it is about."""
    try:
        yield
    except ConfigError:
        raise
    except InputError as error:
        raise nodes.get(error.key or "", otherwise).error(str(error)) from None


def normal_key(written: str) -> str:
    key = written.strip().lower().replace("-", "_").replace(" ", "_")
    return _KEY_ALIASES.get(key, key)


def spellings(names: Collection[str]) -> dict[str, str]:
    """Return names such as C11 by the form in which a config's words are read."""
    return {normal_key(name): name for name in names} | {name: name for name in names}
