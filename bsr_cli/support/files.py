"""Write files so that none is ever half written, under names that are safe anywhere."""

import hashlib
import os
import re
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal, Protocol

from bsr_cli.support.errors import InputError

VTK_ENDINGS = (".vtr", ".vtk")
PICTURE_ENDINGS = (".png", ".pdf", ".svg")
SOLUTION_ENDINGS = (".npz", *VTK_ENDINGS, *PICTURE_ENDINGS)
DRAFTS = ".bsr-*.tmp"

_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


class Readable(Protocol):
    """A readable file is on disk or in memory, and `str` gives its name."""

    def open(self, mode: Literal["rb"], /) -> IO[bytes]: ...


class Entry(Readable, Protocol):
    """An entry is a file or a folder, on disk or in memory. It need not exist."""

    @property
    def name(self) -> str: ...
    def is_file(self) -> bool: ...
    def is_dir(self) -> bool: ...
    def iterdir(self) -> Iterator["Entry"]: ...


Files = Callable[[str], Entry]  # by the name that a problem file uses


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write to, which takes the place of `path` once it is complete."""
    draft = path.with_name(DRAFTS.replace("*", uuid.uuid4().hex))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        if path.parent.is_dir():
            draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_bytes(text.encode(errors="replace"))


def check_ending(path: Path, endings: Collection[str]) -> None:
    if path.suffix.lower() not in endings:
        raise InputError(f"{path}: the ending picks the format; use one of {', '.join(endings)}")


def check_folder(folder: Path) -> None:
    """Refuse a folder that could not be made or written to, before the work that would fill it."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} is not a folder that can be written to; choose another place")


def check_destination(path: Path, endings: Collection[str]) -> None:
    check_ending(path, endings)
    check_folder(path.parent)
    if path.is_dir():
        raise InputError(f"{path} is a folder; choose another name")


def file_stem(name: str) -> str:
    """Return a name itself if it is plain, or else its plain part and a distinguishing hash."""
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "-", name).replace("..", "-")[:80].strip(".-")
    if plain == name and not _RESERVED_ON_WINDOWS.fullmatch(name):
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{plain.replace('.', '-') or 'experiment'}-{digest}"
