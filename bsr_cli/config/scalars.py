"""Read single values from the text that people type. Each reader may raise `ValueError`."""

import math
import re
import unicodedata
from collections.abc import Collection

from bsr_cli.method.catalog import spelling
from bsr_cli.support.constants import AGGREGATION
from bsr_cli.support.errors import suggestion

_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d{1,4})?"
NUMBER = rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?"
_FLAGS = dict.fromkeys(["true", "yes", "on"], True) | dict.fromkeys(["false", "no", "off"], False)


def text(value: object) -> str:
    if value is None:
        raise ValueError("has no value; give one, or remove the key")
    if not isinstance(value, str):
        raise ValueError("takes a single value here, not a list or a mapping")
    line = " ".join(value.split())
    if len(line) > 2000 or any(unicodedata.category(c) in ("Cc", "Cs") for c in line):
        raise ValueError("must be at most 2000 characters, with no control characters")
    return line


def number(value: object) -> float:
    written = unicodedata.normalize("NFKC", text(value)).replace("−", "-").replace("⁄", "/")
    if written.lower().lstrip("+.") in ("inf", "infinity", "∞"):
        return math.inf
    if match := re.fullmatch(NUMBER, written, re.ASCII):
        top, bottom = (float(re.sub("[dD]", "e", part or "1")) for part in match.groups())
        if bottom != 0 and math.isfinite(top / bottom):
            return top / bottom
    if re.fullmatch(r"[+-]?\d+,\d+", written):
        raise ValueError(
            f"{written!r} is ambiguous; write a decimal with a point, "
            f"as {written.replace(',', '.')}, "
            f"or a list with a space, as [{written.replace(',', ', ')}]"
        )
    advice = "put a list in [brackets]" if "," in written else "write it like 0.45, 1e-10 or 3/4"
    raise ValueError(f"{written[:40]!r} is not a number; {advice}")


def whole(value: object) -> int:
    found = number(value)
    if not found.is_integer() or abs(found) > 2**53:
        raise ValueError(f"must be a whole number of at most 15 digits, not {value}")
    return int(found)


def flag(value: object) -> bool:
    return _FLAGS[chosen(value, _FLAGS)]


def chosen(value: object, choices: Collection[str]) -> str:
    """Return the choice that is meant, whatever the letter case and the dashes."""
    if not (choice := spelling(text(value), choices)):
        raise ValueError(f"unknown value {text(value)[:40]!r}; {suggestion(value, choices)}")
    return choice


def coarsening(value: object) -> int | str:
    """Return a method's coarsening, which is a whole number or a name."""
    if not (written := text(value))[:1].isalpha():
        return whole(value)
    if not spelling(written, [AGGREGATION]):
        raise ValueError(f"unknown value {written[:40]!r}; use 2, 3 or '{AGGREGATION}'")
    return AGGREGATION
