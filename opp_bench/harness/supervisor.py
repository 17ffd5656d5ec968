"""One worker process, replaced whenever a trial crashes it or runs out of time.

A shared pool such as loky's breaks as a whole when one process dies, and cannot say which trial
did it. With a process of its own, each slot knows.
"""

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from opp_bench.harness.batch import Batch, Outcome, Snapshot

_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "BLIS")
_SET_UP_SECONDS = 300
# The pipes move to other descriptors first, so that nothing a method prints can get into them.
_START = """
import json, os, sys
pipes = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = json.loads(sys.argv[1])
from opp_bench.harness.worker import main
main(*pipes)
"""


class StoppedError(Exception):
    """The run was stopped while this slot was busy."""


class Supervisor:
    def __init__(self, timeout: float | None) -> None:
        self._timeout, self._stopped = timeout, False
        self._process: subprocess.Popen[bytes] | None = None
        self._deadline, self._expired = float("inf"), False
        self._lock = threading.Lock()

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._stopped:
                raise StoppedError
            if self._process is None or self._process.poll() is not None:
                limits = {f"{name}_NUM_THREADS": "1" for name in _THREAD_VARIABLES}
                # glibc would hand every trial's arrays back to the system, and fault them in again.
                heap = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START, json.dumps(list(map(str, sys.path)))],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=heap | os.environ | limits | {"VECLIB_MAXIMUM_THREADS": "1"},
                    start_new_session=True,  # Ctrl-C reaches only the runner, which stops us
                )
                self._expired, self._deadline = False, float("inf")
                if self._timeout:
                    threading.Thread(target=self._watch, args=[self._process], daemon=True).start()
            return self._process

    def _watch(self, process: subprocess.Popen[bytes]) -> None:
        while process.returncode is None:
            if time.monotonic() > self._deadline and process is self._process:
                self._expired = True
                _kill(process)
            time.sleep(0.05)

    def run(self, batch: Batch) -> Iterator[tuple[int, Outcome] | Snapshot]:
        """Yield each trial's number and outcome as it finishes, and the snapshots."""
        done = 0
        while done < len(batch.trials):
            first, process = done, self._start()
            try:
                for message in self._exchange(process, replace(batch, trials=batch.trials[first:])):
                    if isinstance(message, Snapshot):
                        yield Snapshot(first + message.trial, message.png)
                    else:
                        yield done, message
                        done += 1
            except (EOFError, BrokenPipeError, pickle.UnpicklingError):
                reason = self._cause_of_death(process)
                if self._stopped:
                    raise StoppedError from None
                if done < len(batch.trials):
                    yield done, Outcome(status=reason)
                    done += 1

    def _exchange(
        self, process: subprocess.Popen[bytes], batch: Batch
    ) -> Iterator[Outcome | Snapshot]:
        assert process.stdin and process.stdout
        allowed = left = self._timeout or float("inf")
        pickle.dump(batch, process.stdin, pickle.HIGHEST_PROTOCOL)
        process.stdin.flush()
        setting_up = True
        while True:
            since = time.monotonic()
            self._deadline = since + (max(allowed, _SET_UP_SECONDS) if setting_up else left)
            message = pickle.load(process.stdout)
            self._deadline = float("inf")
            if message is None:
                return
            if isinstance(message, bool):
                left -= 0 if setting_up else time.monotonic() - since
                setting_up = message
            else:
                left = allowed
                yield message

    def _cause_of_death(self, process: subprocess.Popen[bytes]) -> str:
        with suppress(subprocess.TimeoutExpired):
            process.wait(2)
        _kill(process)
        code = _reap(process)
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
        if gently and process.stdin:
            with suppress(OSError, subprocess.TimeoutExpired):
                process.stdin.close()
                process.wait(2)
        _kill(process)
        process.wait()
        if gently:
            _reap(process)


def _kill(process: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


def _reap(process: subprocess.Popen[bytes]) -> int:
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            pipe and pipe.close()
    return process.wait()
