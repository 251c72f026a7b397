"""Raise errors and give warnings that are meant for the user, and check simple input."""

import logging
import math
import sys
import threading
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from difflib import get_close_matches
from numbers import Integral, Real
from typing import cast

log = logging.getLogger("bsr_cli")  # for remarks on a run, which say nothing of an answer


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix.

    `key` is the setting at fault, where there is one, so that a config can point at its line.
    """

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class NoSymbolError(InputError):
    """A method has no Fourier symbol that bsr can compute, though it may still be measured."""


class AccuracyWarning(UserWarning):
    """A solve went through, but its answer may not be that of the problem that was meant."""


_collected: ContextVar[list[str] | None] = ContextVar("bsr_warnings", default=None)


def warn(*messages: str) -> None:
    """Warn at the line of the user's own code that led here, unless warnings are collected."""
    if (collected := _collected.get()) is not None:
        collected.extend(messages)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bsr_cli."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the messages of `warn` in this thread, in place of showing them."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


class _InThisThread:
    """This pattern for a warning filter matches, and keeps, the messages of one thread."""

    def __init__(self) -> None:
        self._thread, self.messages = threading.get_ident(), list[str]()

    def match(self, message: str) -> bool:
        if is_own := threading.get_ident() == self._thread:
            self.messages.append(message)
        return is_own


@contextmanager
def silenced() -> Iterator[list[str]]:
    """Gather the warnings that libraries give in this thread, in place of showing them.

    `warnings.catch_warnings` would swallow those of all threads, and may restore stale filters.
    """
    pattern, filters = _InThisThread(), cast(list[object], warnings.filters)
    filters.insert(0, entry := ("ignore", pattern, Warning, None, 0))
    try:
        yield pattern.messages
    finally:
        for each in (filters, cast(list[object], warnings.filters)):  # another thread's copy too
            with suppress(ValueError):
                each.remove(entry)


def suggestion(word: object, choices: Collection[str]) -> str:
    """Return what to tell someone who wrote `word` in place of one of `choices`."""
    if "," in str(word):
        return "put a list in [brackets]"
    spelling = {choice.lower(): choice for choice in choices}
    qualified = [choice for choice in spelling if choice.endswith(f".{word}")]
    if close := qualified or get_close_matches(str(word).lower(), spelling, n=1):
        return f"did you mean {spelling[close[0]]!r}?"
    if len(choices) > 24:
        return "docs/configs.md lists the keys"
    return f"use one of {', '.join(choices)}"


def one_of(key: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {key} {value!r}; {suggestion(value, choices)}", key)


def of_type(key: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{key} must be a bsr_cli.{kind.__name__}, not {value!r}", key)


def whole_number(key: str, value: object, least: int, most: float = math.inf) -> int:
    number = real_number(key, value)
    if not (number.is_integer() and least <= number <= most):
        limits = f"of at least {least}" if math.isinf(most) else f"from {least} to {most}"
        raise InputError(f"{key} must be a whole number {limits}, not {value}", key)
    return int(value) if isinstance(value, Integral) else int(number)


def real_number(key: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or value != value:
        raise InputError(f"{key} must be a number, not {value!r}", key)
    try:
        return float(value)
    except OverflowError:
        raise InputError(f"{key} is too large for a floating-point number", key) from None


def positive_number(key: str, value: object) -> float:
    number = real_number(key, value)
    if not 0 < number < math.inf:
        raise InputError(f"{key} must be positive and finite, not {value}", key)
    return number


def check_stiffness_tol(tol: object) -> None:
    if not 1e-14 <= positive_number("tol", tol) <= 0.1:
        raise InputError(
            f"tol is the stiffness's error, and must be from 1e-14 to 0.1, not {tol}", "tol"
        )
