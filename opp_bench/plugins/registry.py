"""Finding every plug-in: built in, in ./methods, from entry points, and declared in a script."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import invalidate_caches
from importlib.metadata import entry_points
from pathlib import Path
from typing import cast

from opp_bench.errors import InputError, suggest
from opp_bench.metrics import standard  # noqa: F401  (declares our scores)
from opp_bench.plugins import loading
from opp_bench.plugins.method import Method
from opp_bench.plugins.self_contained import is_self_contained
from opp_bench.problems import built_in_noises, built_in_operators  # noqa: F401  (likewise)
from opp_bench.support.built_in import is_built_in
from opp_bench.support.declarations import (
    Declaration,
    PlugIn,
    declared,
    in_package,
    key_of,
    split_key,
)
from opp_bench.support.locations import built_in_workspace, workspace_files
from opp_bench.support.sources import code_digest
from opp_bench.tracking import module_state, observer, origins, reads, session

ENTRY_POINT_GROUP = "opp_bench.methods"


@dataclass
class Registry:
    """Declarations by key, and what went wrong in the plug-ins that did not load."""

    declarations: dict[str, Declaration] = field(default_factory=dict)
    broken: list[str] = field(default_factory=list)
    replaced: set[str] = field(default_factory=set)
    """The keys under which a user's plug-in stands for one of ours."""

    @property
    def methods(self) -> dict[str, Method]:
        """The methods by their lower-case names."""
        return {key: each for key, each in self.declarations.items() if isinstance(each, Method)}

    def find(self, key: str) -> Declaration:
        if key not in self.declarations:
            raise InputError("\n".join([unknown(key, self.declarations), *self.broken]))
        return self.declarations[key]

    def __getitem__(self, name: str) -> Method:
        return cast(Method, self.find(method_key(name)))

    def name_of(self, function: object) -> str:
        """Return the name under which `function` is declared; if it is not, its `repr`."""
        # There is no dictionary by function, since a callable object need not be hashable.
        known = self.declarations.values()
        names = [each.name for each in known if each.function is function]
        names = names or [each.name for each in known if each.function == function]
        return names[-1] if names else repr(function)

    def add(self, new: Declaration) -> None:
        """Add a declaration. A name may recur only from the same line, or if it is replaceable."""
        other = self.declarations.setdefault(key := new.key, new)
        gives_way = other.replaceable and key not in self.replaced
        if gives_way and other.file != new.file:
            self.declarations[key] = new
            self.replaced.add(key)
        elif _place(other) != _place(new):
            raise InputError(
                f"Two {_noun(new.kind)}s are named '{new.name}': in {_place(other)} and in "
                f"{_place(new)}. Rename one."
            )
        if new.plug_in and new.plug_in.file == new.file:
            self.declarations[key] = new  # from its own file, not from one that imports it


def method_key(name: str) -> str:
    """Return a method's key. Any `=` is removed, so that it matches no score or noise."""
    return key_of("method", name.replace("=", " "))


def unknown(key: str, keys: Iterable[str]) -> str:
    """Return the message for a key that is not among `keys`, with the nearest names."""
    kind, name = split_key(key)
    names = [other for its_kind, other in map(split_key, keys) if its_kind == kind]
    return f"Unknown {_noun(kind)} '{name}'. {suggest(name, names)}"


def _noun(kind: str) -> str:
    """Return what messages call a kind of plug-in."""
    return "score" if kind == "metric" else kind


def _place(each: Declaration) -> str:
    return f"{each.file or 'this session'}, line {each.line}"


@cache
def _entry_modules() -> list[str]:
    return [point.module for point in entry_points(group=ENTRY_POINT_GROUP)]


_loaded: dict[Path | str, tuple[object, PlugIn]] = {}
_redirected: list[Callable[[str], Declaration]] = []


def _current(origin: Path | str, state: object, load: Callable[[], PlugIn]) -> PlugIn:
    """Return a plug-in, and load it again first if it, or anything that it read, has changed."""
    earlier, plug_in = _loaded.get(origin, (None, None))
    space = plug_in and plug_in.space
    if not (space and earlier == state and (space.is_in_use or space.is_current())):
        invalidate_caches()
        with warnings.catch_warnings():  # a file that silences all warnings must not silence ours
            _loaded[origin] = state, load()
    return _loaded[origin][1]


def _is_shipped(path: Path) -> bool:
    """Return whether this file of ours can be loaded once, without a watch on what it reads."""
    return is_built_in(path) and is_self_contained(path.read_bytes())


_load_shipped = cache(partial(loading.load_file, is_self_contained=True))


def _from_files() -> Registry:
    found, folder = Registry(dict(in_package)), Path.cwd().resolve() / "methods"
    paths = [p for p in workspace_files("methods", ".py") if not origins.is_released_copy(p)]
    own = [path for path in paths if not _is_shipped(path)]
    # What a method has loaded on its first call is not recorded here, but mostly lies beside it.
    beside = [*own, *(folder.rglob("*") if own else ())]
    files = [str(path) for path in beside if "__pycache__" not in path.parts]
    state = [(path, reads.stamp(path)) for path in files]
    loaders = {
        os.path.relpath(path): partial(_current, path, state, partial(loading.load_file, path))
        if path in own
        else partial(_load_shipped, path)
        for path in paths
    } | {
        f"The plug-in {name}": partial(_current, name, (), partial(loading.load_module, name))
        for name in _entry_modules()
    }
    for origin, load in loaders.items():
        try:
            declarations = load().declarations
        except (Exception, SystemExit) as error:
            found.broken.append(f"{origin} did not load: {loading.describe(error)}")
            continue
        for each in declarations:
            found.add(each)
    return found


def _is_edited(each: Declaration) -> bool:
    modules = list(sys.modules.values())
    return any(
        module_state.is_edited(m) for m in modules if origins.location_of(m) == str(each.file)
    )


def discover() -> Registry:
    """Load and return every plug-in that can be used from the current folder."""
    code_digest.cache_clear()  # beside a notebook, the package itself may have been edited
    found = _from_files()
    # Running a notebook's cell again replaces what it declares.
    declared[:] = {each.key: each for each in declared}.values()
    for each in list(declared):
        other = found.declarations.get(key := each.key)
        if other and each.file and other.file == each.file:
            # The script has imported a method file itself, and may have set values on it.
            if not (other.is_built_in or session.active() or _is_edited(each)):
                found.declarations[key] = each
            continue
        try:
            found.add(each)
        except InputError:
            declared.remove(each)  # reported once, so that the session can go on
            raise
    return found


def redirect(find: Callable[[str], Declaration]) -> None:
    """Look up plug-ins through `find` from now on. A worker gets them from the client this way."""
    _redirected[:] = [find]


def find(key: str) -> Declaration:
    return _redirected[0](key) if _redirected else discover().find(key)


def load_faults() -> list[str]:
    """Return what went wrong in each plug-in that did not load. A worker has none to report."""
    return [] if _redirected else discover().broken


def method_named(name: str) -> Method:
    return cast(Method, find(method_key(name)))


@cache
def built_in_methods() -> dict[str, Method]:
    """Return our own methods by name, without loading any of the user's files."""
    with observer.paused():
        paths = filter(_is_shipped, sorted((built_in_workspace() / "methods").glob("*.py")))
        found = [each for path in paths for each in _load_shipped(path).declarations]
    return {each.name: each for each in found if isinstance(each, Method)}


def methods_with_priority() -> list[Method]:
    """Return the methods that `restore` may choose. A worker considers only our own names."""
    if _redirected:
        known = [method_named(m.name) for m in built_in_methods().values() if m.priority]
    else:
        known = list(discover().methods.values())
    return [method for method in known if method.priority]


def note_declared(new: Declaration) -> None:
    """When a script declares a plug-in, start to watch the script's modules for later edits."""
    if not (session.active() or (new.file and new.file.parent == built_in_workspace() / "methods")):
        module_state.remember_files()
