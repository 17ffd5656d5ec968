"""One worker process, replaced whenever a trial crashes it or runs out of time.

A shared pool such as loky's breaks as a whole when one process dies, and cannot say which trial
did it. A supervisor has one process, so it knows.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

from opp_bench.errors import InputError
from opp_bench.execution.batch import Batch, Outcome
from opp_bench.execution.workers import lifetime, processes
from opp_bench.plugins.shipping.shipment import Shipment
from opp_bench.support.announcements import announce
from opp_bench.tracking import session
from opp_bench.tracking.environment import worker_environment

SET_UP_SECONDS = 300
"""Under a time limit, loading and compiling may take this long, or the limit if that is longer."""
_WORKER = "opp_bench.execution.workers.worker"


class StoppedError(Exception):
    """The run was stopped while this worker was busy."""


def _surroundings() -> object:
    """Return all that a worker inherits as it starts."""
    return session.session_path(), worker_environment(), Path.cwd()


class Supervisor:
    """Owns one worker process. `timeout` is the time limit of each trial, in seconds."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout, self._stopped = timeout, False
        self._process: subprocess.Popen[bytes] | None = None
        self._deadline, self._expired = float("inf"), False
        self._began_with: object = None
        self._is_used = self._is_watched = False
        self._lock = threading.Lock()
        self._lifeline: IO[bytes] | None = None
        self._scratch = Path(tempfile.gettempdir()).resolve() / f"opp-bench-{uuid.uuid4().hex}"

    def _spawn(self) -> tuple[subprocess.Popen[bytes], processes.Channel]:
        start = partial(processes.spawn, _WORKER, session.session_path(), env=worker_environment())
        if sys.platform == "win32":
            return start(str(os.getpid()))
        theirs, ours = os.pipe()
        self._lifeline = os.fdopen(ours, "wb")
        try:
            # In a session of its own, Ctrl-C reaches only the runner, which then stops the worker.
            return start(str(theirs), pass_fds=[theirs], start_new_session=True)
        finally:
            os.close(theirs)

    def start(self) -> subprocess.Popen[bytes]:
        """Return the process, after starting one if there is none."""
        with self._lock:
            if self._stopped:
                raise StoppedError
            if self._process is None or self._process.poll() is not None:
                try:
                    self._process, self._channel = self._spawn()
                except OSError as error:
                    raise InputError(
                        f"Cannot start a worker process ({error}). Use fewer --jobs."
                    ) from None
                self._expired, self._deadline, self._version = False, float("inf"), -1
                self._began_with, self._is_used, self._is_watched = _surroundings(), False, False
                with suppress(*processes.GONE):  # its first batch finds out why
                    self._channel.send(self._scratch)
            if self._timeout and not self._is_watched:
                self._is_watched = True
                threading.Thread(target=self._watch, args=[self._process], daemon=True).start()
            return self._process

    def take_over(self, timeout: float | None) -> bool:
        """Get ready for another run's shipments. Return False if a new process would differ."""
        self._timeout, self._version = timeout, -1
        return not self._stopped and (not self._process or self._began_with == _surroundings())

    def _watch(self, process: subprocess.Popen[bytes]) -> None:
        while process.returncode is None:
            if time.monotonic() > self._deadline and process is self._process:
                self._expired = True
                lifetime.kill(process)
            time.sleep(0.05)

    def run(self, batch: Batch, shipment: Shipment) -> Iterator[Outcome]:
        """Yield the outcome of each trial, in order. After a crash, a new process goes on."""
        left = list(batch.trials)
        while left:
            process = self.start()
            try:
                rest = replace(batch, trials=list(left), has_time_limit=bool(self._timeout))
                for outcome in self._exchange(rest, shipment):
                    left.pop(0)
                    yield outcome
            except processes.GONE:
                reason = self._cause_of_death(process)
                if self._stopped:
                    raise StoppedError from None
                if left:
                    left.pop(0)
                    yield Outcome(status=reason)

    def _exchange(self, batch: Batch, shipment: Shipment) -> Iterator[Outcome]:
        """Send the batch, and yield the outcomes that arrive, while keeping the deadline."""
        allowed = left = self._timeout or float("inf")
        self._is_used = True
        if self._version < shipment.version:
            self._channel.send(shipment)
            self._version = shipment.version
        self._channel.send(batch)
        setting_up = True
        while True:
            since = time.monotonic()
            self._deadline = since + (max(allowed, SET_UP_SECONDS) if setting_up else left)
            message = self._channel.receive()
            self._deadline = float("inf")
            if message is None:
                return
            if isinstance(message, bool):
                left -= 0 if setting_up else time.monotonic() - since
                setting_up = message
            elif isinstance(message, str):
                announce(message)
            else:
                left = allowed
                yield message

    def _close(self) -> None:
        self._channel.close()
        if self._lifeline:
            self._lifeline.close()

    def _cause_of_death(self, process: subprocess.Popen[bytes]) -> str:
        with suppress(subprocess.TimeoutExpired):
            process.wait(2)
        lifetime.kill(process)
        self._close()
        code = process.wait()
        if self._expired:
            return f"timeout: no result after {self._timeout:g} s"
        if code >= 0:
            return f"crashed: the process exited with code {code}"
        hint = ", perhaps for lack of memory" if code == -9 else ""
        return f"crashed: the process got signal {-code} ({signal.strsignal(-code)}){hint}"

    def stop(self, gently: bool = False) -> None:
        """End the process and whatever it started. Any thread may call this."""
        with self._lock:
            self._stopped, process = True, self._process
        if process is None:
            return
        if gently and self._is_used:
            with suppress(OSError, ValueError, subprocess.TimeoutExpired):
                self._channel.send(None)
                process.wait(2)
        lifetime.kill(process)
        process.wait()
        if gently:
            self._close()
        shutil.rmtree(self._scratch, ignore_errors=True)
