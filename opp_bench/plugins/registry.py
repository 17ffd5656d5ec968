"""Finding every method: built in, in ./methods, from entry points, and declared in a script."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import invalidate_caches
from importlib.metadata import entry_points
from pathlib import Path

from opp_bench.errors import InputError, suggest
from opp_bench.plugins import loading
from opp_bench.plugins.code import module_state, origins, reads, session
from opp_bench.plugins.method import Method, PlugIn, declared
from opp_bench.support.locations import workspace_files

ENTRY_POINT_GROUP = "opp_bench.methods"
_LATER_BUILT_IN = {"chroma-blur", "chroma-guided"}
"""Users may have had these names before we did, so theirs take the place of ours."""


@dataclass
class Registry:
    """Methods by lower-case name, and what went wrong in the plug-ins that did not load."""

    methods: dict[str, Method] = field(default_factory=dict)
    broken: list[str] = field(default_factory=list)
    replaced: set[str] = field(default_factory=set)
    """The names under which a user's method stands for one of ours."""

    def __getitem__(self, name: str) -> Method:
        if (key := name.strip().lower()) not in self.methods:
            hint = suggest(name, self.methods)
            raise InputError("\n".join([f"Unknown method '{name}'. {hint}", *self.broken]))
        return self.methods[key]

    def name_of(self, function: object) -> str:
        """Compared, not looked up, since a callable object need not be hashable."""
        known = self.methods.items()
        names = [name for name, method in known if method.function is function]
        names = names or [name for name, method in known if method.function == function]
        return names[-1] if names else repr(function)

    def add(self, method: Method) -> None:
        """A file that is imported twice declares the same method twice; anything else clashes."""
        other = self.methods.setdefault(key := method.name.lower(), method)
        if key in _LATER_BUILT_IN and other.is_built_in and other.file != method.file:
            self.methods[key] = method
            self.replaced.add(key)
        elif _place(other) != _place(method):
            raise InputError(
                f"Two methods are named '{method.name}': in {_place(other)} and in "
                f"{_place(method)}. Rename one."
            )
        if method.plug_in and method.plug_in.file == method.file:
            self.methods[key] = method  # from its own file, not from one that imports it


def _place(method: Method) -> str:
    return f"{method.file or 'this session'}, line {method.line}"


@cache
def _entry_modules() -> list[str]:
    return [point.module for point in entry_points(group=ENTRY_POINT_GROUP)]


_loaded: dict[Path | str, tuple[object, PlugIn]] = {}
_redirected: list[Callable[[str], Method]] = []


def _current(origin: Path | str, state: object, load: Callable[[], PlugIn]) -> PlugIn:
    """Loaded again whenever something that it has read has changed, as beside a notebook."""
    earlier, plug_in = _loaded.get(origin, (None, None))
    space = plug_in and plug_in.space
    if not (space and earlier == state and (space.is_in_use or space.is_current())):
        invalidate_caches()
        _loaded[origin] = state, load()
    return _loaded[origin][1]


def _from_files() -> Registry:
    found, folder = Registry(), Path.cwd().resolve() / "methods"
    paths = workspace_files("methods", ".py")
    own = [path for path in paths if not origins.is_built_in(path)]
    # What a method has loaded on its first call is not recorded here, but mostly lies beside it.
    beside = [*own, *(folder.rglob("*") if own else ())]
    files = [str(path) for path in beside if "__pycache__" not in path.parts]
    state = [(path, reads.stamp(path)) for path in files]
    loaders = {
        os.path.relpath(path): partial(_current, path, state, partial(loading.load_file, path))
        if path in own
        else partial(loading.load_built_in, path)
        for path in paths
    } | {
        f"The plug-in {name}": partial(_current, name, (), partial(loading.load_module, name))
        for name in _entry_modules()
    }
    for origin, load in loaders.items():
        try:
            methods = load().methods
        except (Exception, SystemExit) as error:
            found.broken.append(f"{origin} did not load: {loading.describe(error)}")
            continue
        for method in methods:
            found.add(method)
    return found


def _is_edited(method: Method) -> bool:
    modules = list(sys.modules.values())
    return any(
        module_state.is_edited(m) for m in modules if origins.location_of(m) == str(method.file)
    )


def discover() -> Registry:
    """All methods that can be used from the current folder."""
    found = _from_files()
    # Running a notebook's cell again replaces its method.
    declared[:] = {method.name.lower(): method for method in declared}.values()
    for method in list(declared):
        other = found.methods.get(key := method.name.lower())
        if other and method.file and other.file == method.file:
            # The script has imported a method file itself, and may have set values on it.
            if not (other.is_built_in or session.active() or _is_edited(method)):
                found.methods[key] = method
            continue
        try:
            found.add(method)
        except InputError:
            declared.remove(method)  # reported once, so that the session can go on
            raise
    return found


def redirect(find: Callable[[str], Method]) -> None:
    """In a worker, methods come from the client, not from the current folder."""
    _redirected[:] = [find]


def method_named(name: str) -> Method:
    return _redirected[0](name) if _redirected else discover()[name]
