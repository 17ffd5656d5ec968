"""Lines that say why there is a wait."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def _to_stderr(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


announcers: list[Callable[[str], None]] = [_to_stderr]
"""The last one is in charge. A worker adds its own, which tells the runner."""


def announce(text: str) -> None:
    announcers[-1](text)


@contextmanager
def each_once(quiet: bool) -> Iterator[None]:
    """For workers that all say the same."""
    said: dict[str, object] = {}

    def say(text: str) -> None:
        if not quiet and said.setdefault(text, mine := object()) is mine:
            _to_stderr(text)

    announcers.append(say)
    try:
        yield
    finally:
        announcers.remove(say)
