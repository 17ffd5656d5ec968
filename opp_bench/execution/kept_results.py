"""Results at full precision, so that a new score needs no new solve."""

import hashlib
import io
from contextlib import suppress
from pathlib import Path

import numpy as np

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.imaging.writing import write_file
from opp_bench.support.checked_files import read_checked, with_checksum
from opp_bench.support.locations import drop_oldest, home

_BUDGET_BYTES = 2 * 2**30
_SMALL_RUN_BYTES = 2**28
_SLOW_SECONDS = 0.5


def seconds_worth_keeping(samples: float) -> float:
    """A run whose results have so many samples in all keeps those that took this long."""
    return 0 if 8 * samples <= _SMALL_RUN_BYTES else _SLOW_SECONDS


def path_of(case: bytes, stored: bytes) -> Path:
    return home() / "results" / f"{hashlib.sha256(case + stored).hexdigest()[:32]}.npy"


def replace(path: Path, image: Image | None) -> None:
    """Without an image, any earlier one is dropped."""
    with suppress(OSError):
        path.unlink()
    if image is not None:
        np.save(content := io.BytesIO(), image)
        with suppress(InputError):  # it can be made again
            write_file(path, with_checksum(path, content.getvalue()))


def recall(path: Path) -> Image | None:
    """Return the kept result. If it is missing or damaged, return None."""
    content = read_checked(path)
    return None if content is None else np.load(io.BytesIO(content))


def prune() -> None:
    drop_oldest(home() / "results", _BUDGET_BYTES)
