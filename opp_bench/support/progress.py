"""A progress bar with the time remaining; in a log file, an occasional line instead."""

import time
from datetime import timedelta
from typing import Self

from rich import progress as bars
from rich.console import Console

_LOG_SECONDS = 30


class Progress:
    """Safe to advance from several threads."""

    def __init__(self, title: str, total: int, quiet: bool = False) -> None:
        self._console, self._quiet = Console(stderr=True), quiet or not total
        self._live = self._console.is_terminal or self._console.is_jupyter
        self._bar = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("left"),
            bars.TimeRemainingColumn(),
            console=self._console,
            transient=True,
            refresh_per_second=2,
            speed_estimate_period=600,
            disable=self._quiet or not self._live,
        )
        self._task = self._bar.add_task(title, total=total)
        self._started = self._logged = time.monotonic()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def resize(self, total: int) -> None:
        self._bar.update(self._task, total=total)

    def advance(self, count: int = 1) -> None:
        self._bar.advance(self._task, count)
        now, task = time.monotonic(), self._bar.tasks[0]
        if not (self._quiet or self._live) and now - self._logged > _LOG_SECONDS and task.completed:
            self._logged = now
            left = timedelta(
                seconds=round((now - self._started) * (task.remaining or 0) / task.completed)
            )
            self._console.out(
                f"{task.description}: {task.completed:.0f} of {task.total}, {left} left"
            )
