"""How the kernels are compiled, linked and cached. This module reaches into Numba.

Numba optimises every helper and makes machine code of it, and does so again in each caller that
inlines it. Here that is left to the kernel at the top, which halves the time. It reaches into
Numba's code libraries; where they lack what it needs, all is compiled in the usual way.

Numba's own has an index that two processes can garble, and lets a damaged file or a full disk
raise. Nor does it see an edit to a callee in another file.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba import config
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import Compiler, CompileResult
from numba.core.serialize import dumps

from bsr_cli.kernels import cache

_IS_POSSIBLE = hasattr(JITCPUCodegen, "_module_pass_manager") and all(
    hasattr(JITCodeLibrary, name)
    for name in ("_optimize_functions", "_optimize_final_module", "_get_module_for_linking")
)


class _HelperLibrary(JITCodeLibrary):  # type: ignore[misc]  # Numba has no annotations
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._for_callers = _relinked(self._final_module.clone(), "external", "linkonce_odr")
        for linkage in ("external", "linkonce_odr"):  # so that no code is made of it
            _relinked(self._final_module, linkage, "available_externally")

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    _optimize_functions = _HelperLibrary._optimize_functions

    def _optimize_final_module(self) -> None:
        """A helper that is internal loses the arguments that it does not use."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(_relinked(self._final_module, "linkonce_odr", "internal"), builder)


def _relinked(module: Any, old: str, new: str) -> Any:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name == old:
            function.linkage = new
    return module


class WholeKernelCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        if _IS_POSSIBLE:
            library = _HelperLibrary if self.state.flags.no_cpython_wrapper else _KernelLibrary
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)


class KernelCache(NullCache):  # type: ignore[misc]  # Numba has no annotations
    def __init__(self, kernel: str) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if stored := cache.read(self._name(signature, context.codegen())):
            with suppress(Exception):  # then it is compiled again
                return CompileResult._rebuild(context, *pickle.loads(stored))
        _explain_the_pause()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            cache.write(self._name(signature, compiled.codegen), dumps(compiled._reduce()))

    def _name(self, signature: Any, codegen: Any) -> str:
        identity = repr([signature, codegen.magic_tuple(), bool(config.BOUNDSCHECK), config.OPT])
        return f"{self._kernel}-{hashlib.sha256(identity.encode()).hexdigest()[:24]}"


@lru_cache
def _explain_the_pause() -> None:
    logging.getLogger("bsr_cli").warning("Compiling the kernels; later runs reuse them.")


P = ParamSpec("P")
R = TypeVar("R")

# No flag that assumes finite values: a diverging iteration must still show its NaNs.
# Kernels allocate nothing, so they go without Numba's runtime and its atomic reference counts.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "fastmath": {"contract"},
    "_nrt": False,
    "pipeline_class": WholeKernelCompiler,
}
_HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that only kernels call."""
    return cast(Callable[P, R], numba.njit(**_HELPER_OPTIONS)(function))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A small helper that a loop must absorb, to vectorise."""
    return cast(Callable[P, R], numba.njit(forceinline=True, **_HELPER_OPTIONS)(function))


def view(function: Callable[P, R]) -> Callable[P, R]:
    """A helper that returns part of an array. Without the runtime, only pasted-in code may."""
    return cast(Callable[P, R], numba.njit(inline="always", **_HELPER_OPTIONS)(function))


def reduction(function: Callable[P, R]) -> Callable[P, R]:
    """A helper whose sum may be reordered, and so vectorised."""
    options = _HELPER_OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return cast(Callable[P, R], numba.njit(**options)(function))


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile an entry point on first use, and keep it."""
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    compiled._cache = KernelCache(function.__name__)
    return cast(Callable[P, R], compiled)
