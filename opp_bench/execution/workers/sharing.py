"""Sharing tasks that hold Python's lock, such as drawing figures, with copies of this process."""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from opp_bench.execution.workers import processes
from opp_bench.kernels.threads import thread_count
from opp_bench.support import own_process

_Result = TypeVar("_Result")
_MOST_PROCESSES, _MOST_SHARED = 4, 256
"""A task's number is sent as one byte, so any further tasks are left to this process."""


def _work(tasks: Sequence[Callable[[], Any]], queue: int) -> dict[int, Any]:
    done = {}
    while ticket := os.read(queue, 1):
        done[ticket[0]] = tasks[ticket[0]]()
    return done


def _help(tasks: Sequence[Callable[[], Any]], queue: int, channel: processes.Channel) -> None:
    # After any failure the parent does these tasks itself, and so reports the error.
    with suppress(BaseException):
        channel.send(os.getpid())
        channel.send(_work(tasks, queue))
    processes.end()


def _helper_count(tasks: int) -> int:
    may_fork = own_process.is_own.get() and sys.platform == "linux" and hasattr(os, "fork")
    return min(thread_count(), _MOST_PROCESSES, tasks) - 1 if may_fork else 0


@contextmanager
def shared(tasks: Sequence[Callable[[], _Result]]) -> Iterator[Callable[[], list[_Result]]]:
    """Start the tasks on any spare cores, and yield a function that returns all their results.

    That function does the tasks that are still left. A task must have no side effects, and its
    result must be fit for pickling.
    """
    queue, inlet = os.pipe()
    os.write(inlet, bytes(range(min(len(tasks), _MOST_SHARED))))
    os.close(inlet)
    helpers: dict[processes.Channel, int] = {}

    def results() -> list[_Result]:
        done = _work(tasks, queue)
        for channel in helpers:
            with suppress(*processes.GONE):
                done |= channel.receive()
        return [done[index] if index in done else task() for index, task in enumerate(tasks)]

    try:
        # Python warns of a fork beside threads. Ours are idle, and no task needs them.
        with suppress(OSError, *processes.GONE), warnings.catch_warnings(action="ignore"):
            for _ in range(_helper_count(len(tasks))):
                channel = processes.fork(partial(_help, tasks, queue))
                helpers[channel] = channel.receive()
        yield results
    finally:
        os.close(queue)
        for channel, process in helpers.items():
            os.kill(process, signal.SIGKILL)
            channel.wait()
            channel.close()
