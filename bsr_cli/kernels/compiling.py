"""Compile, link and cache the kernels. This reaches into Numba's internals.

Numba links and optimises every helper and makes machine code of it, and does so again in each
caller. Here that is left to the kernel at the top, which is several times as fast. Where Numba's
code libraries lack what that needs, all is compiled in the usual way.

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
from llvmlite import ir
from numba import config
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import Compiler, CompileResult
from numba.core.serialize import dumps
from numba.core.types.misc import unliteral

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
    for name in ("_optimize_functions", "_optimize_final_module", "add_linking_library")
)

_LOOP_HINTS = (
    ["llvm.loop.unroll.runtime.disable"],
    ["llvm.loop.interleave.count", ir.IntType(32)(1)],
)
# A kernel has no closure and no array expression, and without the runtime it frees nothing.
_IDLE_PASSES = {"inline_closure_likes", "nopython_rewrites", "ir_legalization"}


def kernel(function: F) -> F:
    """Compile an entry point on first use, and keep it."""
    compiled = _compiled(function)
    compiled._cache = KernelCache(function.__name__)
    return cast(F, compiled)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    compiled = numba.njit(function, pipeline_class=WholeKernelCompiler, **(_OPTIONS | options))
    if typed := getattr(compiled, "get_call_template", None):  # else Numba is switched off
        # Numba would compile a helper once more for each integer constant that it is called with.
        compiled.get_call_template = lambda kinds, named: typed([*map(unliteral, kinds)], named)
    return compiled


def _helper_decorator(**options: Any) -> Callable[[F], F]:
    return partial(_compiled, no_cpython_wrapper=True, **options)


# Only kernels call a helper.
helper = _helper_decorator(forceinline=False)  # or it would inherit that from its first caller
# A loop must absorb a small helper, to vectorise.
inlined = _helper_decorator(forceinline=True)
# A view returns part of an array. Without the runtime, only pasted-in code may do that.
view = _helper_decorator(inline="always")
# A reduction's sum may be reordered, and so vectorised.
reduction = _helper_decorator(forceinline=False, fastmath={"contract", "reassoc"})


class _Library(JITCodeLibrary):  # type: ignore[misc]  # Numba has no annotations
    """The code of one function, which only lists the helpers that it calls, directly or not."""

    def __init__(self, codegen: Any, name: str, is_reduction: bool) -> None:
        super().__init__(codegen, name)
        self._is_reduction = is_reduction  # which needs its several partial sums
        self.helpers: dict[_HelperLibrary, None] = {}  # in order

    def add_linking_library(self, library: Any) -> None:
        if isinstance(library, _HelperLibrary):
            self.helpers |= {library: None} | library.helpers
        else:
            super().add_linking_library(library)

    def add_ir_module(self, module: Any) -> None:
        for function in () if self._is_reduction else module.functions:
            _keep_loops_short(function)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _HelperLibrary(_Library):
    def add_ir_module(self, module: Any) -> None:
        for function in _defined(module):
            if not function.linkage and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")  # each copy would be optimised anew
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        self.code = self._final_module.clone()
        for function in _defined(self._final_module):
            if function.linkage.name in ("external", "linkonce_odr"):
                function.linkage = "available_externally"  # so that no code is made of it


class _KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """A helper that is internal loses the arguments that it does not use."""
        module = self._final_module
        entries = {each.name for each in _defined(module) if each.linkage.name == "external"}
        for library in self.helpers:
            module.link_in(library.code, preserve=True)
        for function in _defined(module):
            if function.name not in entries:
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(module, builder)


def _keep_loops_short(function: Any) -> None:
    """Have each loop vectorised but not unrolled, which would only be slower to compile."""
    module, passed = function.module, set()
    for block in function.blocks:
        passed.add(block)
        if block.terminator.opname == "br" and passed.intersection(block.terminator.operands[-2:]):
            hints = [module.add_metadata(hint) for hint in _LOOP_HINTS]
            loop = ir.MDValue(module, [], name=str(len(module.metadata)))
            loop.operands = (loop, *hints)  # LLVM tells loops apart by this reference
            block.terminator.set_metadata("llvm.loop", loop)


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


class WholeKernelCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        if _CAN_DEFER_OPTIMISING:
            flags, codegen = self.state.flags, self.state.targetctx.codegen()
            library = _HelperLibrary if flags.no_cpython_wrapper else _KernelLibrary
            is_reduction = "reassoc" in flags.fastmath.flags
            self.state.library = library(codegen, function.__qualname__, is_reduction)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _IDLE_PASSES]
        return [pipeline]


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
