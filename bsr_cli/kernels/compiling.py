"""Compile, link and cache the kernels. This reaches into Numba's internals.

Numba optimises every helper and makes machine code of it, and does so again in each caller that
inlines it. Here that is left to the kernel at the top, which halves the time. Where Numba's code
libraries lack what that needs, all is compiled in the usual way.

Numba's own cache has an index that two processes can garble, and lets a damaged file or a full
disk raise. Nor does it see an edit to a callee in another file. `KernelCache` takes its place.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, TypeVar, cast

import numba
from numba import config
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import Compiler, CompileResult
from numba.core.serialize import dumps

from bsr_cli.kernels import cache
from bsr_cli.support.errors import log

F = TypeVar("F", bound=Callable[..., Any])

# No flag that assumes finite values: a diverging iteration must still show its NaNs.
# Kernels allocate nothing, so they go without Numba's runtime and its atomic reference counts.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_CAN_DEFER_OPTIMISING = hasattr(JITCPUCodegen, "_module_pass_manager") and all(
    hasattr(JITCodeLibrary, name)
    for name in ("_optimize_functions", "_optimize_final_module", "_get_module_for_linking")
)


def kernel(function: F) -> F:
    """Compile an entry point on first use, and keep it."""
    compiled = _compiled(function)
    compiled._cache = KernelCache(function.__name__)
    return cast(F, compiled)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(function, pipeline_class=WholeKernelCompiler, **(_OPTIONS | options))


def _helper_decorator(**options: Any) -> Callable[[F], F]:
    return partial(_compiled, no_cpython_wrapper=True, **options)


# Only kernels call a helper.
helper = _helper_decorator()
# A loop must absorb a small helper, to vectorise.
inlined = _helper_decorator(forceinline=True)
# A view returns part of an array. Without the runtime, only pasted-in code may do that.
view = _helper_decorator(inline="always")
# A reduction's sum may be reordered, and so vectorised.
reduction = _helper_decorator(fastmath={"contract", "reassoc"})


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
        if _CAN_DEFER_OPTIMISING:
            library = _HelperLibrary if self.state.flags.no_cpython_wrapper else _KernelLibrary
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)


class KernelCache(NullCache):  # type: ignore[misc]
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
    log.warning("Compiling the kernels; later runs reuse them.")
