"""A digest of all the code that a method runs, so that an edit recomputes its trials alone."""

import hashlib
import pickle
import sys
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from opp_bench.harness import plugins
from opp_bench.harness.method import Method, declared
from opp_bench.harness.places import PACKAGE
from opp_bench.harness.registry import discover
from opp_bench.harness.sources import Closure, is_library


def is_live(method: Method) -> bool:
    """Whether the method was declared by a running script or notebook, not loaded from a file."""
    return method in declared


def import_root(method: Method) -> Path:
    """The folder from which a method's module is imported."""
    path, module = plugins.source_of(method), method.function.__module__
    assert path is not None
    if module.startswith(plugins.FOLDER_PREFIX):
        return path.parent
    return path.parents[module.count(".") + (path.stem == "__init__")]


def closure_of(method: Method, engine: str | None = None) -> tuple[Closure, list[str]]:
    """The files that a method uses and, for a live one, a description of its objects."""
    others = {module for name, module in method.engines.items() if engine not in (None, name)}
    closure, path = Closure(excluded=frozenset(others)), plugins.source_of(method)
    if not plugins.is_built_in(path):
        folders = [Path(entry).resolve() for entry in sys.path]
        closure.roots = [folder for folder in folders if not is_library(folder)]
    objects: list[str] = []
    if path is None or is_live(method):
        _LiveObjects(closure, objects).visit(method.function)
    else:
        root = import_root(method)
        if is_library(root) and not plugins.is_built_in(path):
            closure.packages[method.function.__module__.partition(".")[0]] = root
        closure.add_file(path)
    if method.is_regularizer:
        closure.add_import("opp_bench.solvers.generic")
    return closure, objects


def fingerprint(method: Method, engine: str | None = None, *, nested: bool = False) -> str:
    """Changes whenever the method could give other results."""
    closure, objects = closure_of(method, engine)
    if closure.calls_methods and not nested:
        closure.add_import("opp_bench.imaging.estimate")
        methods = discover().methods
        called = sorted(methods.keys() & {"opp-auto", *(text.lower() for text in closure.strings)})
        objects += [fingerprint(methods[name], nested=True) for name in called]
    return closure.digest(method.name, *objects)


class _LiveObjects:
    """Describes a function by its bytecode and by every value that it refers to."""

    def __init__(self, closure: Closure, parts: list[str]) -> None:
        self._closure, self._parts = closure, parts
        self._seen: dict[int, Any] = {}

    def visit(self, value: Any) -> None:
        if value is None or isinstance(value, str | bytes | int | float | complex):
            self._parts.append(repr(value))
            if isinstance(value, str):
                self._closure.strings.add(value)
        elif isinstance(value, set | frozenset):
            self.visit(sorted(value, key=repr))
        elif isinstance(value, tuple):
            self._parts.append(f"tuple {len(value)}")
            for each in value:
                self.visit(each)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            self._parts.append(type(value).__name__)
            self.visit(self._contents(value))

    def _contents(self, value: Any) -> Any:
        value = getattr(value, "__dict__", {}).get("py_func", value)  # numba's compiled functions
        module = getattr(value, "__module__", None) or ""
        if isinstance(value, list | dict):
            return tuple(value.items() if isinstance(value, dict) else value)
        if isinstance(value, partial):
            return value.func, value.args, value.keywords
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, ModuleType):
            self._closure.add_import(value.__name__)
            return value.__name__
        if isinstance(value, FunctionType | type) and not self._is_users(module):
            self._closure.calls_methods |= module.endswith("harness.restore")
            self._closure.add_import(module)
            if "<locals>" not in value.__qualname__:
                return module, value.__qualname__
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return value.__bases__, {k: v for k, v in vars(value).items() if k not in _BOOKKEEPING}
        if isinstance(value, staticmethod | classmethod | property):
            return value.fget if isinstance(value, property) else value.__func__
        if module.startswith("opp_bench.") or (
            self._is_users(module) and hasattr(value, "__dict__")
        ):
            return type(value), vars(value)
        try:
            return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
        except (pickle.PicklingError, TypeError):
            return None  # such a method cannot be sent to a worker, which is reported then

    def _function(self, function: FunctionType) -> tuple[Any, ...]:
        names = sorted(_names_in(function.__code__))
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name in names:
            # Imports inside the function, and attributes of the modules that it uses.
            if any((root / f"{name}.py").is_file() for root in self._closure.roots):
                self._closure.add_import(name)
            for module in used.values():
                if isinstance(module, ModuleType):
                    self._closure.add_import(f"{module.__name__}.{name}")
        if function.__module__ != "__main__" and _is_importable(function):
            self._closure.add_import(function.__module__)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        return function.__code__, function.__defaults__, function.__kwdefaults__, cells, used

    @staticmethod
    def _is_users(module: str) -> bool:
        file = getattr(sys.modules.get(module), "__file__", None)
        if module == "__main__" or module not in sys.modules:
            return bool(module)
        return (
            bool(file)
            and not is_library(Path(str(file)))
            and PACKAGE not in Path(str(file)).parents
        )


_BOOKKEEPING = {"__dict__", "__weakref__", "__doc__", "__firstlineno__", "__slotnames__"}


def _is_importable(function: FunctionType) -> bool:
    return getattr(sys.modules.get(function.__module__), function.__qualname__, None) is function


def _names_in(code: CodeType) -> set[str]:
    inner = [_names_in(each) for each in code.co_consts if isinstance(each, CodeType)]
    return set(code.co_names).union(*inner)
