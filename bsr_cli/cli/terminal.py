"""The commands share these exit statuses, messages, progress bars and kinds of option."""

import codecs
import io
import math
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from bsr_cli.config.scalars import chosen, number
from bsr_cli.report.formula import spelt_out
from bsr_cli.support.errors import collected_warnings

FAILURE, BAD_INPUT, INTERRUPTED = 1, 2, 130

PATH = click.Path(path_type=Path, readable=False)


def prepare_streams() -> None:
    """Spell out what the console's encoding lacks."""
    codecs.register_error("bsr", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bsr")


def _spell_out(error: Any) -> tuple[str, int]:
    text = spelt_out(error.object[error.start : error.end])
    return text.encode("ascii", "backslashreplace").decode(), error.end


# Not click.echo, which writes UTF-8 to a console that declares itself ASCII.
def show(text: str = "") -> None:
    """Print a result on standard output."""
    print(text, flush=True)


def say(text: str) -> None:
    """Print a message on standard error."""
    print(text, file=sys.stderr, flush=True)


@contextmanager
def warnings_as_messages() -> Iterator[list[str]]:
    """Collect warnings, and say each once the block ends, however it ends."""
    with collected_warnings() as messages:
        try:
            yield messages
        finally:
            for message in messages:
                say(f"Warning: {message}")


def progress_bar(**options: Any) -> Any:
    """Return a bar that shows only on a terminal, and only for work that takes a while."""
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[misc]  # tqdm has no annotations
        """tqdm's own lock would fix the start method of multiprocessing, or start a process."""

    Bar.set_lock(threading.RLock())
    return Bar(disable=None, leave=False, delay=0.5, file=sys.stderr, **options)


@contextmanager
def cycle_progress() -> Iterator[Callable[[int, float], None]]:
    """Yield the `progress` of an iteration, which shows its cycle and its residual."""
    with progress_bar(bar_format="cycle {n}, {elapsed}{postfix}") as bar:

        def advance(cycle: int, residual: float) -> None:
            bar.set_postfix_str(f"residual {residual:.1e}", refresh=False)
            bar.update(cycle - bar.n)

        yield advance


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def true_digits(number: float, error: float) -> str:
    """Write at most four digits, and none that is finer than the error."""
    if abs(number) <= error:
        return "0"
    known = math.floor(math.log10(abs(number))) - math.floor(math.log10(error)) if error else 4
    return f"{float(f'{number:.{min(max(known, 1), 4)}g}'):.4g}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share < 0.99 or share == 1 else f"{100 * share:.7g}%"


def read_with(convert: Callable[[str], object]) -> Callable[[object], object]:
    """Return an option's type, which reads its value as loosely as a config does."""

    def read(value: object) -> object:
        try:
            return convert(str(value))
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return read


def choice_of(names: Collection[str], metavar: str | None = None) -> dict[str, Any]:
    read = read_with(lambda name: chosen(name, names))
    return {"type": read, "metavar": metavar or "|".join(names)}


def overrides_option(meaning: str) -> Callable[[Any], Any]:
    return click.option("--set", "overrides", metavar="KEY=VALUE", multiple=True, help=meaning)


def plugins_option() -> Callable[[Any], Any]:
    meaning = "Run this Python file, for the relaxations that it defines; repeatable."
    return click.option(
        "--plugin", "plugins", type=PATH, metavar="FILE", multiple=True, help=meaning
    )


def json_option() -> Callable[[Any], Any]:
    meaning = "Print the result as JSON, unrounded."
    return click.option("--json", "as_json", is_flag=True, help=meaning)


def explain_option() -> Callable[[Any], Any]:
    meaning = "Print the method, why it was chosen, and its levels."
    return click.option("--explain", is_flag=True, help=meaning)


NUMBER: dict[str, Any] = {"type": read_with(number), "metavar": "NUMBER"}
