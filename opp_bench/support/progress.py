"""A progress bar with the time remaining; in a log file, an occasional line instead."""

import html
import sys
import time
from datetime import timedelta
from importlib import import_module
from typing import Any, Self

from rich import progress as bars
from rich.console import Console

_LOG_SECONDS, _NOTEBOOK_SECONDS = 30, 0.5


class Progress:
    """A context manager that shows progress on stderr or in a notebook. It is thread-safe.

    Without `is_logged`, a log file gets only the lines that are given to `say`.
    """

    def __init__(self, title: str, total: int, quiet: bool = False, is_logged: bool = True) -> None:
        self._is_logged = is_logged
        self._console, self._quiet = Console(stderr=True), quiet or not total
        self._live = self._console.is_terminal and not self._console.is_jupyter
        self._output: Any = None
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
        if self._console.is_jupyter and not self._quiet:  # rich's own bar needs widgets there
            show = import_module("IPython.display").display
            self._output = show(self._bundle(""), raw=True, display_id=True)
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()
        if self._output:
            self._output.update({"text/html": "", "text/plain": ""}, raw=True)

    def _bundle(self, left: str) -> dict[str, str]:
        task = self._bar.tasks[0]
        text = f"{task.description}: {task.completed:.0f} of {task.total}{left}"
        bar = f'<progress value="{task.completed}" max="{task.total}"></progress>'
        return {"text/plain": text, "text/html": f"{bar} {html.escape(text)}"}

    def say(self, text: str) -> None:
        """Print a line that stays, above any bar."""
        if self._live and not self._quiet:
            self._console.out(text, highlight=False)
        elif not self._quiet:
            print(text, file=sys.stderr, flush=True)

    def resize(self, total: int) -> None:
        """Change the total number of steps."""
        self._bar.update(self._task, total=total)

    def advance(self, count: int = 1) -> None:
        """Record that `count` more steps are done."""
        self._bar.advance(self._task, count)
        now, task = time.monotonic(), self._bar.tasks[0]
        pause = _NOTEBOOK_SECONDS if self._output else _LOG_SECONDS
        if not (self._quiet or self._live) and now - self._logged > pause and task.completed:
            self._logged = now
            left = timedelta(
                seconds=round((now - self._started) * (task.remaining or 0) / task.completed)
            )
            bundle = self._bundle(f", {left} left")
            if self._output:
                self._output.update(bundle, raw=True)
            elif self._is_logged:
                self._console.out(bundle["text/plain"])
