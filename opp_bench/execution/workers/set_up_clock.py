"""Compiling and loading count neither towards a trial's time nor towards its time limit."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from opp_bench.execution.workers.processes import Channel
from opp_bench.support.announcements import announcers


class SetUpClock(event.Listener):
    """A clock that stops while numba compiles, and during any block under `running`.

    It also tells the parent process, which keeps the time limit: it sends True when such set-up
    starts, False when it ends, and any text for the user in between.
    """

    def __init__(self) -> None:
        self.channel: Channel | None = None
        self.has_time_limit = True
        """Without a limit, the parent is not woken for the start and end of set-up."""
        self._depth, self._since, self._seconds = 0, 0.0, 0.0
        event.register("numba:compiler_lock", self)

    def report_to(self, channel: Channel) -> None:
        self.channel, self._depth, self.has_time_limit = channel, 0, True
        announcers.append(self._send)

    def _send(self, message: bool | str) -> None:
        is_needed = self.has_time_limit or isinstance(message, str)
        # The channel is closed in a method's own children.
        if is_needed and self.channel and not self.channel.closed:
            self.channel.send(message)

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self._since = time.perf_counter()
            self._send(True)

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._seconds += time.perf_counter() - self._since
            self._send(False)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Count the block as set-up."""
        self.on_start(None)
        try:
            yield
        finally:
            self.on_end(None)

    def now(self) -> float:
        """Return a time in seconds, less all the time that set-up has taken."""
        return time.perf_counter() - self._seconds


clock = SetUpClock()
