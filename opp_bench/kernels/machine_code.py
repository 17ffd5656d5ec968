"""Compiling an LLVM module to a function that Python can call, with a cache of the code on disk."""

import ctypes
import hashlib
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, TypeVar, cast

import llvmlite
import numba
from llvmlite import binding as llvm
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock

from opp_bench.support.checked_files import read_checked, with_checksum
from opp_bench.support.locations import drop_oldest, home

ENTRY = "run"
_BUDGET_BYTES = 64 * 2**20
_Function = TypeVar("_Function", bound=Callable[..., Any])

loaded: dict[str, Any] = {}
"""The LLVM engine of each piece of machine code that this process has loaded, by its key."""


def as_compilation(function: _Function) -> _Function:
    """Return the function with cached results, and with its time counted as compilation.

    A benchmark does not count the time for which numba's compiler lock is held. So set-up that is
    done once in a process does not make the first trial seem slow.
    """
    return cast(_Function, lru_cache(maxsize=64)(global_compiler_lock(function)))


@cache
def processor() -> tuple[str, str]:
    """Return the processor name and features that numba compiles for, to follow its settings."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    name, features = (getattr(numba.config, key) for key in ("CPU_NAME", "CPU_FEATURES"))
    return (
        name or llvm.get_host_cpu_name(),
        get_host_cpu_features() if features is None else features,
    )


@cache
def lanes() -> int:
    """Return the number of floats in the processor's vectors: 16 with AVX-512, and otherwise 8."""
    return 16 if "+avx512f" in processor()[1] else 8


def _machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=2, codemodel="jitdefault", jit=True)


def _compile(module: Any) -> bytes:
    """Return the module's optimised object code. It is vectorised already, so LLVM does not try."""
    machine = _machine()
    module.triple, module.data_layout = llvm.get_process_triple(), str(machine.target_data)
    parsed = llvm.parse_assembly(str(module))
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(parsed, passes)
    return machine.emit_object(parsed)


def _stored_or_compiled(key: str, build: Callable[[], Any]) -> bytes:
    """Return the code that is stored under the key, or else compile and store it.

    A file appears whole or not at all, and one that fails its checksum is replaced.
    """
    path = home() / "compiled" / key
    if (code := read_checked(path)) is not None:
        return code
    code = _compile(build())
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        draft.write_bytes(with_checksum(path, code))
        draft.replace(path)
        drop_oldest(path.parent, _BUDGET_BYTES)
    return code


def function_of(description: str, build: Callable[[], Any], arguments: list[Any]) -> Any:
    """Return the function `ENTRY` of an LLVM module. It runs without the interpreter's lock.

    Args:
        description: A text that is equal only for equal modules. It is the key of the stored code.
        build: The function that returns the module. It is called only if no code is stored.
        arguments: The ctypes of the function's arguments.
    """
    whole = repr((description, processor(), llvm.get_process_triple(), llvmlite.__version__))
    key = hashlib.sha256(whole.encode()).hexdigest()[:32]
    with global_compiler_lock:  # LLVM is not thread-safe. The lock also stops a trial's clock.
        if key not in loaded:
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(_stored_or_compiled(key, build)))
            engine.finalize_object()
            loaded[key] = engine
        return ctypes.CFUNCTYPE(None, *arguments)(loaded[key].get_function_address(ENTRY))
