"""Keep compiled kernels between runs. Nothing that goes wrong here may stop a solve.

Numba is not imported here, so that a solve can cheaply ask what there is.
"""

import hashlib
import os
import platform
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from bsr_cli.support.sources import installed_version, source_digest

_BESIDE_THE_CODE = Path(__file__).parent / "__pycache__"
_UNUSED_SECONDS = 30 * 86400  # after which another version's kernels go from a shared folder
_CHECKSUM = hashlib.sha256().digest_size


def folders() -> list[Path]:
    """Return the places of the cache. All are read, and the first that allows it is written.

    There are none for kernels whose source was edited after bsr was imported.
    """
    if not (source := source_digest(str(__package__))):
        return []
    roots = [_BESIDE_THE_CODE]
    with suppress(RuntimeError, KeyError, OSError):  # a container's user may have no home
        roots.append(user_cache_path("bsr", False))
    roots = [Path(chosen)] if (chosen := os.environ.get("NUMBA_CACHE_DIR")) else roots
    environment = [installed_version("numba"), sys.implementation.cache_tag, platform.machine()]
    name = f"bsr-kernels-{source[:12]}-{hashlib.sha256(repr(environment).encode()).hexdigest()[:8]}"
    return [root / name for root in roots if not str(root).startswith("~")]


def read(name: str) -> bytes | None:
    """Return the contents of a cached file, or None if it is missing or damaged."""
    for folder in folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if hashlib.sha256(stored[_CHECKSUM:]).digest() == stored[:_CHECKSUM]:
                with suppress(OSError):
                    os.utime(folder)
                return stored[_CHECKSUM:]
    return None


def write(name: str, data: bytes) -> Path | None:
    """Write a file whole or not at all, and return the folder that took it, if any did."""
    for folder in folders():
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(folder / name)
        except OSError:
            with suppress(OSError):
                draft.unlink()
        else:
            _remove_outdated(folder)
            return folder
    return None


@cache
def _remove_outdated(current: Path) -> None:
    with suppress(OSError):
        for path in _outdated(current):
            shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()


def _outdated(current: Path) -> Iterator[Path]:
    """Yield what is long unused, and beside the code what is of another source.

    Environments that share a clone have one source, so each keeps its own kernels.
    """
    is_own, source = current.parent == _BESIDE_THE_CODE, current.name.rpartition("-")[0]
    for other in set(current.parent.glob("bsr-kernels-*")) - {current}:
        is_unused = other.stat().st_mtime < time.time() - _UNUSED_SECONDS
        if is_unused or (is_own and not other.name.startswith(source)):
            yield other
    if is_own:  # those of bsr 1.0
        yield from current.parent.glob("*.nb[ic]")
