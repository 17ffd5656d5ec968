"""How kernels are compiled."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

from opp_bench.support.sources import Closure

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without numba's reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def _imports_digest(file: str) -> str:
    """Taken as the module is imported, so that it describes the code that will be compiled."""
    closure = Closure()
    closure.add_file(Path(file))
    return closure.digest()


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, and keep the machine code on disk where possible."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(**_OPTIONS)(function)
    # numba goes by the function's own file, but compiles in helpers and constants from others.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._source_stamp = index._source_stamp, _imports_digest(function.__code__.co_filename)
    return compiled


def inline(function: _Function) -> _Function:
    """Compile a helper that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
