"""Identify the code that is running, so that its kernels and cases can be stored under it.

Python reads a module once, so after an edit the files no longer tell what a process runs. The
files are therefore noted when bsr is imported. Once one has changed, the code has no identity.
"""

import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # this module is imported first of all, so it imports little itself
    from importlib.resources.abc import Traversable

_ROOT = str(Path(__file__).absolute().parents[1])


def source_digest(package: str) -> str | None:
    """Return a hash of a package's source, or None if that was edited since bsr was imported."""
    digest = _digest(package)
    noted = (pair for name, pair in _AT_IMPORT.items() if f"{name}.".startswith(f"{package}."))
    return digest if all(_stamp(path) == stamp for path, stamp in noted) else None


def installed_version(package: str) -> str:
    """Return the version of a package that is in use, which an upgrade on disk does not change."""
    from importlib.metadata import version

    return getattr(sys.modules.get(package), "__version__", None) or version(package)


class ImportWatch:
    """A watch tells whether the loaded modules are still those of the source at import.

    An edit does no harm to a module that was loaded before it, so a long run outlasts one.
    """

    def __init__(self) -> None:
        self._unloaded = set(_AT_IMPORT) - set(sys.modules)
        self._is_intact = source_digest("bsr_cli") is not None

    def is_intact(self) -> bool:
        for name in [name for name in self._unloaded if name in sys.modules]:
            self._unloaded.remove(name)
            self._is_intact &= _stamp(_AT_IMPORT[name][0]) == _AT_IMPORT[name][1]
        return self._is_intact


@cache
def _digest(package: str) -> str:
    import hashlib
    from importlib.resources import files

    digest = hashlib.sha256()
    for file in _modules(files(package)):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _modules(folder: "Traversable") -> Iterator["Traversable"]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")) and entry.is_file():
            yield entry
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _modules(entry)


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _source_files() -> Iterator[tuple[str, str]]:
    """Yield each module's name and path. A zip file, which cannot be edited in use, has none."""
    for folder, subfolders, names in os.walk(_ROOT):
        subfolders[:] = set(subfolders) - {"__pycache__"}
        package = "bsr_cli" + folder.removeprefix(_ROOT).replace(os.sep, ".")
        for name in names:
            if name.endswith(".py"):
                yield f"{package}.{name[:-3]}".removesuffix(".__init__"), folder + os.sep + name


_AT_IMPORT = {name: (path, _stamp(path)) for name, path in _source_files()}
