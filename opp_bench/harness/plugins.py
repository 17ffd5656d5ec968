"""Importing method files."""

import hashlib
import importlib
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from opp_bench.harness import method as declarations
from opp_bench.harness.method import Method
from opp_bench.harness.places import PACKAGE, built_in_workspace

FOLDER_PREFIX = "opp_bench_methods_"


def source_of(method: Method) -> Path | None:
    """The file of the module that defined a method, if there is one."""
    file = getattr(sys.modules.get(getattr(method.function, "__module__", "")), "__file__", None)
    return Path(file).resolve() if file else None


def is_built_in(path: Path | None) -> bool:
    return path is not None and path.parent == built_in_workspace() / "methods"


def _collect(load: Callable[[], object]) -> list[Method]:
    """The methods that `load` declares, taken off the common list."""
    before, writes = len(declarations.declared), sys.dont_write_bytecode
    # Bytecode is trusted by size and second, which misses quick edits.
    sys.dont_write_bytecode = True
    try:
        load()
        return declarations.declared[before:]
    finally:
        sys.dont_write_bytecode = writes
        del declarations.declared[before:]


def load_file(path: Path) -> list[Method]:
    """Run a method file as part of a package named for its folder, and return its methods."""
    package = FOLDER_PREFIX + hashlib.sha256(bytes(path.parent)).hexdigest()[:8]
    sys.modules.setdefault(package, ModuleType(package)).__path__ = [str(path.parent)]
    # Last on the path, so that a file named like a library does not hide it.
    for folder in [] if is_built_in(path) else [path.parent, path.parent.parent]:
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
    module = sys.modules[f"{package}.{path.stem}"] = ModuleType(f"{package}.{path.stem}")
    module.__file__, module.__package__ = str(path), package
    return _collect(lambda: exec(compile(path.read_bytes(), path, "exec"), module.__dict__))


def load_module(name: str) -> list[Method]:
    """Import an installed module, and return the methods that this declares."""
    return _collect(lambda: importlib.import_module(name))


def forget_folder(folder: Path) -> None:
    """Let edited helpers in `folder` be imported afresh."""
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if name != "__main__" and file and Path(file).is_relative_to(folder):
            del sys.modules[name]
    if str(folder) in sys.path:
        sys.path.remove(str(folder))
    importlib.invalidate_caches()


def describe(error: BaseException) -> str:
    """An exception in one line, with the place in the user's code where it arose."""
    if isinstance(error, SyntaxError):
        return f"SyntaxError: {error.msg} ({Path(error.filename or '').name}, line {error.lineno})"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((str(PACKAGE), "<frozen"))
    ]
    own = [frame for frame in frames if "-packages" not in frame.filename] or frames
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}{place}"
