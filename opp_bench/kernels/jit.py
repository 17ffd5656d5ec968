"""How kernels are compiled."""

import os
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
    stored: Any = getattr(compiled, "_cache", None)
    # numba goes by the function's own file, but compiles in helpers and constants from others.
    if index := getattr(stored, "_cache_file", None):
        index._source_stamp = index._source_stamp, _imports_digest(function.__code__.co_filename)
    # It also loads its whole compiler before any stored code, for a runtime that we do not use.
    if hasattr(stored, "_load_overload") and os.name != "nt":
        stored.load_overload = stored._load_overload
    return compiled


def inline(function: _Function) -> _Function:
    """Compile a helper that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
