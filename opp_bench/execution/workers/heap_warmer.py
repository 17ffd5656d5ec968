"""Keeping the page faults of a freshly copied process out of a trial's time.

A built-in method reuses its worker's memory. A plug-in's trial would pay for each page anew.
"""

import mmap
from collections.abc import Callable
from typing import TypeVar

import numpy as np

_Result = TypeVar("_Result")
_CHUNK_BYTES, _MOST_BYTES = 2**18, 2**27
_MEASURED_TRIALS = 2


def _faults() -> int:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt


class HeapWarmer:
    """Touches as much memory before a trial as the first ones needed, for the image's size."""

    def __init__(self) -> None:
        self._needs: list[float] = []

    def learn(self, need: float) -> None:
        self._needs += [need] if len(self._needs) < _MEASURED_TRIALS else []

    def warmed(self, trial: Callable[[], _Result], size: int) -> tuple[_Result, float]:
        """Its result, and the memory that it touched first, in units of `size` bytes."""
        # The very first trial also loads code, so the lesser of two counts.
        if len(self._needs) == _MEASURED_TRIALS:
            count = int(min(min(self._needs) * size, _MOST_BYTES) / _CHUNK_BYTES)
            chunks = [np.ones(_CHUNK_BYTES, np.uint8) for _ in range(count)]
            chunks.clear()
        before = _faults()
        result = trial()
        return result, (_faults() - before) * mmap.PAGESIZE / size
