"""Child processes that exchange pickled messages with their parent."""

import ctypes
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NoReturn

GONE = (EOFError, BrokenPipeError, pickle.UnpicklingError)
"""What a channel raises once the other side has ended."""

_PR_SET_PDEATHSIG = 1
_WATCHER = "opp-bench parent watcher"
# The pipes move to other descriptors first, so that nothing a method prints can get into them.
_START = """
import gc, json, os, sys
gc.disable()  # imports leave no garbage, and looking for it takes an eighth of their time
pipes = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = json.loads(sys.argv[1])
from opp_bench.execution.workers.processes import begin
from {} import serve
gc.freeze()
gc.enable()
serve(begin(*pipes))
"""
_channels: weakref.WeakSet["Channel"] = weakref.WeakSet()
_inherited: list["Channel"] = []


class Channel:
    def __init__(self, inbox: IO[bytes], outbox: IO[bytes]) -> None:
        self._inbox, self._outbox = inbox, outbox
        _channels.add(self)

    @classmethod
    def over(cls, inbox: int, outbox: int) -> "Channel":
        return cls(os.fdopen(inbox, "rb"), os.fdopen(outbox, "wb"))

    @property
    def closed(self) -> bool:
        return self._outbox.closed

    def send(self, message: Any) -> None:
        self._outbox.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
        self._outbox.flush()

    def receive(self) -> Any:
        return pickle.load(self._inbox)

    def close(self) -> None:
        for pipe in (self._outbox, self._inbox):
            with suppress(OSError):
                pipe.close()


@dataclass(frozen=True)
class Child:
    channel: Channel
    wait: Callable[[], int]
    """Returns the exit code; for a signal, its negative."""


def spawn(module: str, path: list[str], **options: Any) -> tuple[subprocess.Popen[bytes], Channel]:
    """Start a fresh interpreter that calls `serve(channel)` from `module`."""
    command = [sys.executable, "-P", "-c", _START.format(module), json.dumps(path)]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options)
    assert process.stdin and process.stdout
    return process, Channel(process.stdout, process.stdin)


def begin(inbox: int, outbox: int) -> Channel:
    """The first thing that a spawned process does."""
    _die_with_parent()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_close_channels)
    return Channel.over(inbox, outbox)


def _close_channels() -> None:
    """A method's own child that held a pipe open would hide its parent's death."""
    for channel in list(_channels):
        if channel not in _inherited:
            channel.close()
    _inherited.clear()


def _die_with_parent() -> None:
    if sys.platform == "linux":  # works even while native code holds the interpreter's lock
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        return
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, name=_WATCHER, daemon=True).start()


def can_fork() -> bool:
    """A copy of a process has none of its threads, and would wait for them for ever."""
    if not hasattr(os, "fork"):
        return False
    with suppress(OSError):
        return len(list(Path("/proc/self/task").iterdir())) == 1
    return sum(thread.name != _WATCHER for thread in threading.enumerate()) == 1


def flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()


def fork(serve: Callable[[Channel], None], keep: Channel | None = None) -> Child:
    """Call `serve(channel)` in a copy of this process, where only the channel `keep` stays open."""
    down, up = os.pipe(), os.pipe()
    flush_output()
    _inherited[:] = [keep] if keep else []
    if (child := os.fork()) == 0:
        code = 1
        try:
            os.close(down[1])
            os.close(up[0])
            _die_with_parent()
            serve(Channel.over(down[0], up[1]))
            code = 0
        except BaseException as error:
            if not isinstance(error, GONE):
                traceback.print_exc()
        finally:
            flush_output()
            os._exit(code)
    _inherited.clear()
    os.close(down[0])
    os.close(up[1])
    channel = Channel.over(up[0], down[1])
    return Child(channel, lambda: os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))


def die_like(child: Child) -> NoReturn:
    """End as the child has, so that the supervisor learns the cause, and clears up after both."""
    if (code := child.wait()) < 0:
        with suppress(OSError):
            signal.signal(-code, signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    os._exit(code & 0xFF)
