"""Compiling kernels with numba, and keeping the machine code in birra's cache.

numba's own cache does not notice an edit to a subroutine or a constant in another file, raises on a damaged entry,
and prefers to write beside the source. This one is keyed by all the code that a kernel can reach.
"""

import functools
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from birra._support import cache
from birra._support.code_key import code_key

# numba compiles a subroutine afresh for each literal that it is given, so callers wrap constants in numpy scalars.
Index = int | np.intp

_F = TypeVar("_F", bound=Callable[..., Any])

# Reordering lets loops vectorize. NaN and infinity keep their meaning: kernels test for them.
# It also means that no kernel may count on the rounding of a sum, as in (x + big) - big or a compensated sum.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "fastmath": {"contract", "reassoc", "nsz", "arcp"}}
_interpreting = ContextVar("interpreting", default=False)


def kernel(function: _F) -> _F:
    """Compile a function that Python calls. It runs without the interpreter lock.

    Pass it all the arrays that it needs: it can neither make one nor return one. That spares counting references to
    them, and importing much of numba's compiler when the kernel is loaded.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = _MachineCode(function.__module__, function.__qualname__)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return (function if _interpreting.get() else dispatcher)(*arguments)

    return cast(_F, call)


def subroutine(function: _F) -> _F:
    """Compile a function that only kernels call; it is cached as part of them."""
    return cast(_F, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


def inlined(function: _F) -> _F:
    """A subroutine for the innermost loops: LLVM copies it into each caller, so its vectors stay in registers."""
    return cast(_F, register_jitable(no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function))


@contextmanager
def interpreted() -> Iterator[None]:
    """Run this thread's kernels as plain Python on numpy values. Those with explicit vectors cannot be."""
    token = _interpreting.set(True)
    try:
        yield
    finally:
        _interpreting.reset(token)


def _target() -> tuple[str, str, str]:
    """The system, the processor and its features that numba compiles for."""
    return cast(tuple[str, str, str], cpu_target.target_context.codegen().magic_tuple())


def processor() -> str:
    return _target()[1]


def has_avx512() -> bool:
    """Whether the code is compiled for 32 registers of 16 floats. AVX2 has a quarter of that room."""
    return "+avx512f" in _target()[2]


def machine_key(module: str) -> str:
    """A digest of all that the machine code of a module's kernels, and of those that it imports, depends on."""
    return cache.content_key(code_key(module), _target())


class _MachineCode:
    """The part of numba's cache interface that a dispatcher uses."""

    cache_path = None

    def __init__(self, module: str, name: str) -> None:
        self._module = module
        self._name = name

    def _entry(self, signature: object) -> str:
        return f"compiled/{self._module}.{self._name}-{cache.content_key(machine_key(self._module), str(signature))}"

    def load_overload(self, signature: object, context: Any) -> Any:
        payload = cache.load(self._entry(signature))
        if payload is None:
            return None
        # Machine code needs only the runtime. numba would load its whole compiler here, which takes 0.4 s.
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: object, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            cache.store(self._entry(signature), serialize.dumps(result._reduce()))

    def flush(self) -> None:
        """Entries are named by content, so none goes stale."""
