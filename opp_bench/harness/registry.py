"""Finding every method: built in, in ./methods, from entry points, and declared in a script."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.metadata import entry_points
from pathlib import Path

from opp_bench.harness import plugins
from opp_bench.harness.method import Method, declared
from opp_bench.harness.places import workspace_files
from opp_bench.imaging.errors import InputError, suggest

ENTRY_POINT_GROUP = "opp_bench.methods"


@dataclass
class Registry:
    """Methods by lower-case name, and what went wrong in the plug-ins that did not load."""

    methods: dict[str, Method] = field(default_factory=dict)
    broken: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> Method:
        if (key := name.strip().lower()) not in self.methods:
            hint = suggest(name, self.methods)
            raise InputError("\n".join([f"Unknown method '{name}'. {hint}", *self.broken]))
        return self.methods[key]

    def add(self, method: Method) -> None:
        """A file that is imported twice declares the same method twice; anything else clashes."""
        other = self.methods.setdefault(method.name.lower(), method)
        if _place(other) != _place(method):
            raise InputError(
                f"Two methods are named '{method.name}': in {_place(other)} and in "
                f"{_place(method)}. Rename one."
            )

    def load(self, origin: str, loader: Callable[[], list[Method]]) -> None:
        try:
            found = loader()
        except (Exception, SystemExit) as error:
            self.broken.append(f"{origin} did not load: {plugins.describe(error)}")
            return
        for method in found:
            self.add(method)


def _place(method: Method) -> str:
    name = getattr(method.function, "__name__", "a function")
    line = getattr(getattr(method.function, "__code__", None), "co_firstlineno", "?")
    return f"{plugins.source_of(method) or 'this session'}, line {line} ({name})"


_built_in = cache(plugins.load_file)
_installed = cache(plugins.load_module)
_latest: dict[object, Registry] = {}
_user_folders: set[Path] = set()


@cache
def _entry_modules() -> list[str]:
    return [point.module for point in entry_points(group=ENTRY_POINT_GROUP)]


def _from_files() -> Registry:
    """Reloaded whenever anything in ./methods has changed, as it does beside a notebook."""
    paths, folder = workspace_files("methods", ".py"), Path.cwd().resolve() / "methods"
    own = [path for path in paths if not plugins.is_built_in(path)]
    files = [path for path in folder.rglob("*") if path.is_file()] if own else []
    state = tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in files)
    if state not in _latest:
        # Two workspaces may have helpers of the same name.
        while _user_folders:
            plugins.forget_folder(_user_folders.pop())
        _user_folders.update(path.parent for path in own)
        found = Registry()
        for path in paths:
            loader = plugins.load_file if path in own else _built_in
            found.load(os.path.relpath(path) if path in own else path.name, partial(loader, path))
        for module in _entry_modules():
            found.load(f"The plug-in {module}", partial(_installed, module))
        _latest.clear()
        _latest[state] = found
    return _latest[state]


def discover() -> Registry:
    """All methods that can be used from the current folder."""
    files = _from_files()
    found = Registry(dict(files.methods), files.broken)
    # Running a notebook's cell again replaces its method.
    declared[:] = {method.name.lower(): method for method in declared}.values()
    for method in list(declared):
        other = found.methods.get(method.name.lower())
        if other and plugins.source_of(other) == plugins.source_of(method):
            continue  # the script imported a method file itself
        try:
            found.add(method)
        except InputError:
            declared.remove(method)  # reported once, so that the session can go on
            raise
    return found
