"""The compile options that all kernels share, and the handling of Numba's cache."""

import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import event

P = ParamSpec("P")
R = TypeVar("R")

# No flag that assumes finite values: a diverging iteration must still show its NaNs.
# Kernels allocate nothing, so they go without Numba's runtime and its atomic reference counts.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "fastmath": {"contract"},
    "_nrt": False,
}
_HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

# Numba sees neither an edit to a callee in another file nor a change of bounds checking.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_CACHE_TAG = f"{zlib.crc32(_SOURCES):08x}{'_checked' if numba.config.BOUNDSCHECK else ''}"


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that only kernels call."""
    return cast(Callable[P, R], numba.njit(**_HELPER_OPTIONS)(function))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A helper that is called for every slab, where passing its arrays would cost too much."""
    return cast(Callable[P, R], numba.njit(forceinline=True, **_HELPER_OPTIONS)(function))


def view(function: Callable[P, R]) -> Callable[P, R]:
    """A helper that returns part of an array. Without the runtime, only pasted-in code may."""
    return cast(Callable[P, R], numba.njit(inline="always", **_HELPER_OPTIONS)(function))


def reduction(function: Callable[P, R]) -> Callable[P, R]:
    """A helper whose sum may be reordered, and so vectorised."""
    options = _HELPER_OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return cast(Callable[P, R], numba.njit(**options)(function))


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile an entry point, and cache it if there is a folder that can be written."""
    function.__qualname__ += f"_{_CACHE_TAG}"
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError):
            compiled.enable_caching()
    return cast(Callable[P, R], compiled)


class _Announcer(event.Listener):  # type: ignore[misc]  # Numba has no annotations
    """Explains the pause, once, when a kernel is not found in the cache."""

    announced = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and not self.announced:
            self.announced = True
            logging.getLogger("bsr_cli").warning("Compiling the kernels; later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
