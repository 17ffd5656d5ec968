"""A plug-in's own `sys.path` and modules, so that two plug-ins may each have a `utils`."""

import os
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path
from types import ModuleType

from opp_bench.plugins.code import observer, reads
from opp_bench.plugins.code.origins import is_users_module, location_of
from opp_bench.plugins.code.reads import SESSION_PATH, Reads

Modules = dict[str, ModuleType]

_lock = threading.RLock()
_entered: list["ModuleSpace"] = []
_session_path: list[str] = []
_hidden: Modules = {}
"""The session's modules that are out of `sys.modules` while a space is active."""
_lent: set[str] = set()
"""Those packages of the session that the active space has imported too."""


def active() -> "ModuleSpace | None":
    return _entered[-1] if _entered else None


def session_path() -> list[str]:
    """`sys.path` without any plug-in's changes."""
    return [str(Path(entry).absolute()) for entry in (_session_path if _entered else sys.path)]


def relative_to(session: list[str]) -> list[str]:
    """`sys.path`, with the run of folders `session` replaced by `SESSION_PATH`."""
    folders = [str(Path(entry).absolute()) for entry in sys.path]
    for start in range(len(folders) - len(session) + 1):
        if folders[start : start + len(session)] == session:
            return [*folders[:start], SESSION_PATH, *folders[start + len(session) :]]
    return folders


def _packages(modules: Mapping[str, ModuleType], tops: Iterable[str]) -> Modules:
    wanted = set(tops)
    return {name: m for name, m in dict(modules).items() if name.partition(".")[0] in wanted}


def _users_packages() -> set[str]:
    return {name for name in list(sys.modules) if "." not in name and is_users_module(name)}


def _take(tops: Iterable[str]) -> Modules:
    return {name: sys.modules.pop(name) for name in _packages(sys.modules, tops)}


def session_modules() -> Modules:
    """The user's modules that the script or notebook itself has imported."""
    with _lock:
        if not _entered:
            return _packages(sys.modules, _users_packages())
        return _hidden | _packages(sys.modules, _lent)


def hide(top: str) -> None:
    """Take a library out of the way of the user's module of the same name."""
    _hidden.update(_take([top]))


def is_in_session(top: str, location: str) -> bool:
    return bool(_entered) and top in _hidden and location_of(_hidden[top]) == location


def lend(top: str) -> None:
    """Let the active space use the session's own copy of a package, with the values set on it."""
    sys.modules.update({name: _hidden.pop(name) for name in _packages(_hidden, [top])})
    _lent.add(top)


def set_variables(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        os.environ.pop(name, None) if value is None else os.environ.update({name: value})


class ModuleSpace:
    """While it is entered, `sys.path` and the user's part of `sys.modules` are this space's."""

    def __init__(self, folders: Iterable[Path]) -> None:
        # Last on the path, so that a file named like a library does not hide it.
        self._path = [SESSION_PATH, *map(str, folders)]
        self._modules: Modules = {}
        self._variables: dict[str, str | None] = {}
        self._folder: Path | None = None
        self.borrowed: set[str] = set()
        """The session's packages that it shares."""
        self.checked: set[str] = set()
        """Imported libraries that none of its own modules is named like."""
        self.sources: dict[str, bytes] = {}
        """Each file that it ran, as it was then."""
        self.reads: Reads = {}
        """What loading it has read."""

    def _activate(self) -> None:
        _session_path[:] = sys.path
        sys.path[:] = [f for e in self._path for f in (_session_path if e == SESSION_PATH else [e])]
        own = {name.partition(".")[0] for name in self._modules}
        _hidden.update(_take(_users_packages() | own))
        sys.modules.update(self._modules)
        for top in self.borrowed & _hidden.keys():
            lend(top)

    def _deactivate(self) -> None:
        self._path = relative_to(session_path())
        sys.path[:] = _session_path
        self._modules = _take(_users_packages() - _lent)
        self.borrowed |= _lent
        sys.modules.update(_hidden)
        _hidden.clear()
        _lent.clear()

    @staticmethod
    def _switch(entered: list["ModuleSpace"]) -> None:
        before, after = active(), entered[-1] if entered else None
        if before and before is not after:
            before._deactivate()
        _entered[:] = entered
        if after and before is not after:
            after._activate()

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Also with the variables and the current folder that its import has set."""
        from opp_bench.plugins.code.imports import import_hooks

        with ExitStack() as undo:
            with _lock, observer.paused():
                if active() is not self:
                    undo.enter_context(import_hooks())
                    undo.callback(set_variables, {n: os.environ.get(n) for n in self._variables})
                    set_variables(self._variables)
                    if self._folder:
                        undo.enter_context(chdir(self._folder))
                self._switch([*_entered, self])
            try:
                yield
            finally:
                with _lock, observer.paused():
                    last = len(_entered) - 1 - _entered[::-1].index(self)
                    self._switch(_entered[:last] + _entered[last + 1 :])
                    undo.close()

    @contextmanager
    def loading(self) -> Iterator[None]:
        """Enter, record what is read, and keep the block's changes to the process in this space."""
        with self.entered():
            before, folder = os.environ.copy(), Path.cwd()
            try:
                with observer.recording(self.reads):
                    yield
            finally:
                with observer.paused():
                    after = os.environ.copy()
                    changed = {name for name, _ in before.items() ^ after.items()}
                    self._variables |= {name: after.get(name) for name in changed}
                    self._folder = self._folder if Path.cwd() == folder else Path.cwd()
                    if _entered.count(self) == 1:
                        set_variables({name: before.get(name) for name in changed})
                        os.chdir(folder)

    def has_its_variables(self) -> bool:
        """Whether the variables that loading it has read still have those values."""
        with observer.paused():
            return all(
                value == reads.variable_value(os.environ.get(name))
                for (kind, name), value in self.reads.items()
                if kind == "variable"
            )

    @property
    def is_in_use(self) -> bool:
        return self in _entered

    def is_current(self) -> bool:
        """Whether loading it again would give the same."""
        session = session_modules()
        if not self.borrowed <= session.keys():
            return False
        for name in self._modules.keys() & session.keys():
            if location_of(self._modules[name]) == location_of(session[name]):
                return False  # the script has a copy now, whose values count
        for (kind, name), value in self.reads.items():
            if kind == "import" and value != reads.find_module(name, session_path()):
                return False
            if kind in reads.PATH_KINDS and value != reads.look(kind, name):
                return False
        return self.has_its_variables()
