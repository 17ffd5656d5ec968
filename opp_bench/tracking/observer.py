"""Recording the files, folders, variables and programs that a plug-in uses as it runs.

Python's audit events report opened files, listed folders and started programs. It has no events for
`os.stat` and `os.environ`, so those are wrapped. Use `recording` around the code to be observed.
"""

import json
import os
import shlex
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from types import FrameType
from typing import Any

from opp_bench.tracking import reads
from opp_bench.tracking.environment import describes_machine, environment_digest
from opp_bench.tracking.origins import is_library
from opp_bench.tracking.reads import Reads

# What these modules and functions read cannot change a result, so it is not recorded.
_BYSTANDER_MODULES = (
    "importlib.metadata",
    "inspect",
    "joblib._memmapping_reducer",  # this and the next look after joblib's temporary files
    "joblib.disk",
    "linecache",
    "numba.",
    "opp_bench.kernels.machine_code",
    "opp_bench.solvers.networks.pretrained",  # it checks its weights against pinned digests
    "opp_bench.solvers.networks.weights",  # and so does this
    "opp_bench.support.built_in",
    "tempfile",
)
_BYSTANDER_FUNCTIONS = {"_find_and_load", "makedirs", "mkdir", "realpath", "resolve", "rmtree"}
_STAT_KINDS = {"getsize": ["size"], "getmtime": ["time"], "getctime": ["time"]}


class _Thread(threading.local):
    paused = False


_thread = _Thread()
_recordings: list[Reads] = []
_written: set[str] = set()
"""Files and folders that the watched code made itself, and that are therefore no input."""
_environment: dict[str, str] = {}


class _ChildLog:
    """The file in which child processes report their reads, one JSON list to a line."""

    path: str | None = None
    reader = 0
    """The ID of the process that collects them."""
    position = 0


@contextmanager
def replaced(owner: object, name: str, value: object) -> Iterator[None]:
    """Give `owner` another attribute for the length of the block."""
    own, before = name in vars(owner), getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before) if own else delattr(owner, name)


@contextmanager
def paused() -> Iterator[None]:
    """Record nothing in this thread during the block, whose reads are opp-bench's own."""
    before, _thread.paused = _thread.paused, True
    try:
        yield
    finally:
        _thread.paused = before


def note(kind: str, name: str, value: str | Callable[[], str] | None = None) -> None:
    """Add a read to every recording that lacks it. Without a `value`, it is looked up."""
    if not _recordings or (kind, name) in _recordings[-1]:
        return
    with paused():
        value = reads.look(kind, name) if value is None else value() if callable(value) else value
    for recorded in _recordings:
        recorded.setdefault((kind, name), value)
    if _ChildLog.path and _ChildLog.reader != os.getpid():
        with paused(), Path(_ChildLog.path).open("ab", buffering=0) as log:
            log.write(json.dumps([kind, name, value]).encode() + b"\n")


def _is_bystander(frame: FrameType | None) -> bool:
    while frame and is_library(frame.f_code.co_filename):
        module = str(frame.f_globals.get("__name__"))
        if frame.f_code.co_name in _BYSTANDER_FUNCTIONS or module.startswith(_BYSTANDER_MODULES):
            return True
        frame = frame.f_back
    return False


def _is_called_by_user(frame: FrameType | None, through: tuple[str, ...]) -> bool:
    """Return whether the user's code made this call, directly or via the packages `through`."""
    while frame and is_library(frame.f_code.co_filename):
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in through:
            return False
        frame = frame.f_back
    return frame is not None


def _absolute(path: Any) -> str:
    """Return an absolute path with its symbolic links kept, so that a changed link is noticed."""
    with paused():
        full = Path(os.fsdecode(path)).absolute()
        if ".." not in full.parts:
            return str(full)
        last = len(full.parts) - full.parts[::-1].index("..")
        return str(Path(*full.parts[:last]).resolve().joinpath(*full.parts[last:]))


def _note_path(kind: str, path: Any) -> None:
    if isinstance(path, int) or is_library(full := _absolute(path)):
        return
    if not _written or _written.isdisjoint([full, *map(str, Path(full).parents)]):
        note(kind, full)


def _opened(path: Any, mode: Any, flags: int) -> None:
    if isinstance(path, int):
        return
    if not flags & (os.O_TRUNC | os.O_EXCL):
        if not flags & os.O_WRONLY and not _is_bystander(sys._getframe(2)):
            _note_path("file", path)
    elif reads.look("status", full := _absolute(path)) != reads.FOLDER:
        _written.add(full)


def _renamed(source: Any, target: Any, *_: Any) -> None:
    _note_path("file", source)
    _written.add(_absolute(target))


def _listed(path: Any) -> None:
    if not _is_bystander(sys._getframe(2)):
        _note_path("listing", "." if path is None else path)


def _words_of(command: Any) -> list[str]:
    """Return a command's program and arguments, also where a shell is to run them.

    On Windows, the audit event gives the whole command line as one string.
    """
    if isinstance(command, str):
        words = [word.strip('"') for word in shlex.split(command, posix=False)]
    else:
        words = list(map(os.fsdecode, command))
    if words[1:2] == ["-c"] and Path(words[0]).name.endswith("sh"):
        return shlex.split(words[2])
    if words[1:2] == ["/c"] and isinstance(command, str):
        return _words_of(command.partition("/c ")[2].strip()[1:-1])
    return words


def _started(program: Any, command: Any, folder: Any = None, *_: Any) -> None:
    """Note a program and the files that it is given. What else it reads cannot be seen."""
    words, caller = _words_of(command), sys._getframe(2)
    if not _is_bystander(caller):
        name = Path(words[0]).name
        if _is_called_by_user(caller, ("subprocess", "os")) or name.startswith("python"):
            note("process", name)
        if os.sep not in words[0]:
            note("program", words[0])
            words[0] = reads.look("program", words[0])
    for word in words:
        path = Path(os.fsdecode(folder or ""), word.rpartition("=")[2])
        if reads.look("status", str(path)) == reads.FILE:
            _note_path("file", path)


def _connected(_: Any, address: Any) -> None:
    if isinstance(address, tuple) and not _is_bystander(sys._getframe(2)):
        note("network", "")


_HANDLERS: dict[str, Callable[..., None]] = {
    "open": _opened,
    "os.listdir": _listed,
    "os.scandir": _listed,
    "os.rename": _renamed,
    "tempfile.mkdtemp": lambda path: _written.add(_absolute(path)),
    "ctypes.dlopen": lambda name: _note_path("file", name) if os.sep in str(name) else None,
    "sqlite3.connect": lambda name: _note_path("file", name),
    "subprocess.Popen": _started,
    "os.system": lambda command: _started(None, ["sh", "-c", command]),
    "socket.connect": _connected,
}


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if _recordings and event in _HANDLERS and not _thread.paused:
        # The call itself reports a bad argument.
        with paused(), suppress(TypeError, ValueError, IndexError):
            _HANDLERS[event](*arguments)


def _asked_of_stat(frame: FrameType | None) -> list[str]:
    """Return the kinds of read that a call of `os.stat` stands for.

    A library mostly asks whether a file exists, but the user's code may use its size or age.
    """
    kinds = ["size", "time"]
    while frame and is_library(frame.f_code.co_filename):
        name = frame.f_code.co_name
        if name not in (*_STAT_KINDS, "stat", "lstat"):
            return ["status"]
        kinds, frame = _STAT_KINDS.get(name, kinds), frame.f_back
    return kinds


def _watched(function: Callable[..., Any], kind: str | None) -> Callable[..., Any]:
    @wraps(function)
    def call(path: Any, *arguments: Any, **options: Any) -> Any:
        if _recordings and not _thread.paused and options.get("dir_fd") is None:
            caller = sys._getframe(1)
            if kind == "link" or not _is_bystander(caller):
                with suppress(TypeError, ValueError):
                    for each in [kind] if kind else _asked_of_stat(caller):
                        _note_path(each, path)
        return function(path, *arguments, **options)

    for able in (os.supports_fd, os.supports_dir_fd, os.supports_follow_symlinks):
        if function in able:
            able.add(call)
    return call


class _Listed(str):
    """A variable's name that came from a loop over `os.environ`, and was not asked for by name."""


def _note_variable(name: str, value: str | None) -> None:
    # A value that differs from the initial one was set by the watched code itself, so is no input.
    if _recordings and not _thread.paused and value == _environment.get(name):
        direct = _is_called_by_user(sys._getframe(2), ("os", "collections", "posixpath"))
        if name not in reads.SHELL_VARIABLES and (direct or not describes_machine(name)):
            note("variable", name, reads.variable_value(value))


class _WatchedEnvironment(os._Environ):  # type: ignore[type-arg]
    def __getitem__(self, key: Any) -> Any:
        try:
            value = super().__getitem__(key)
        except KeyError:
            _note_variable(os.fsdecode(key), None)
            raise
        if not isinstance(key, _Listed):
            _note_variable(os.fsdecode(key), os.fsdecode(value))
        return value

    def __iter__(self) -> Iterator[Any]:
        if not _thread.paused and _is_called_by_user(sys._getframe(1), ("os", "collections")):
            note("variables", "", lambda: environment_digest(_environment))
        return (_Listed(key) if isinstance(key, str) else key for key in super().__iter__())

    def copy(self) -> dict[Any, Any]:
        if not _thread.paused and _is_called_by_user(sys._getframe(1), ()):
            note("variables", "", lambda: environment_digest(_environment))
        with paused():
            return {key[:]: self[key] for key in super().__iter__()}


@cache
def _wrappers() -> dict[str, Callable[..., Any]]:
    sys.addaudithook(_audit)
    kinds = {"stat": None, "lstat": None, "access": "status", "readlink": "link"}
    return {name: _watched(getattr(os, name), kind) for name, kind in kinds.items()}


@contextmanager
def watching() -> Iterator[None]:
    """Install the wrappers, unless they are in place, and note the variables' initial values."""
    with ExitStack() as undo:
        if not isinstance(os.environ, _WatchedEnvironment):
            _written.clear()
            _environment.clear()
            _environment.update(os.environ)
            for name, wrapper in _wrappers().items():
                undo.enter_context(replaced(os, name, wrapper))
            # On Windows these ask the system directly, and not through `os.stat`.
            for name in ("exists", "lexists", "isfile", "isdir"):
                wrapper = _watched(getattr(os.path, name), "status")
                undo.enter_context(replaced(os.path, name, wrapper))
            for variables in (os.environ, getattr(os, "environb", os.environ)):
                undo.callback(setattr, variables, "__class__", type(variables))
                variables.__class__ = _WatchedEnvironment
        yield


@contextmanager
def recording(into: Reads | None = None) -> Iterator[Reads]:
    """Collect the reads of the block. Recordings may nest."""
    recorded = {} if into is None else into
    with watching():
        _recordings.append(recorded)
        try:
            yield recorded
        finally:
            _recordings[:] = [each for each in _recordings if each is not recorded]


@contextmanager
def forgetting_writes() -> Iterator[None]:
    """Let the files that the block writes count as inputs again afterwards."""
    before = set(_written)
    try:
        yield
    finally:
        _written.intersection_update(before)


def report_to(log: str | None, is_child: bool = False) -> None:
    """Have child processes write their reads to the file `log`; with `is_child`, this one too."""
    _ChildLog.path, _ChildLog.reader, _ChildLog.position = log, 0 if is_child else os.getpid(), 0
    if log and not is_child:
        Path(log).write_bytes(b"")


def child_log() -> str | None:
    """Return the file that child processes write their reads to, if there is one."""
    return _ChildLog.path


def collect_from_children() -> None:
    """Add the reads that child processes have reported since the last call to the recordings."""
    with paused():
        if os.path.getsize(str(_ChildLog.path)) == _ChildLog.position:  # noqa: PTH202
            return
    with paused(), Path(str(_ChildLog.path)).open("rb") as log:
        log.seek(_ChildLog.position)
        lines = [line for line in log if line.endswith(b"\n")]
    _ChildLog.position += sum(map(len, lines))
    for line in lines:
        note(*json.loads(line))
