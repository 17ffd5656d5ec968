"""Time and peak memory of `opp-bench restore` on large files. It needs polyu, and Unix."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image

from benchmarks.common import heading, row
from opp_bench.data import datasets

SIZES = ((1264, 1896), (4000, 6000))
_BM3D = ("--method", "bm3d", "--set", "engine=native", "--sigma", "15", "--noise", "rgb")


def write_photograph(path: Path, height: int, width: int) -> None:
    """Noisy crops side by side."""
    pairs: Iterator[Any] = cycle(datasets.readers("polyu", paired=True).values())
    rows = [
        np.hstack([next(pairs).degraded() for _ in range(0, width, 512)])
        for _ in range(0, height, 512)
    ]
    PIL.Image.fromarray(np.vstack(rows)[:height, :width]).save(path, quality=98)


def _cost(*arguments: str | Path) -> tuple[float, float]:
    """Seconds and gigabytes, of the whole command on all cores."""
    free = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    command, start = [sys.executable, "-m", "opp_bench", "restore", *arguments], time.perf_counter()
    process = subprocess.Popen(command, env=free, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def measure(dataset: str) -> None:
    heading("JPEG to JPEG", "`restore`", "Native BM3D", "Ratio of times")
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "in.jpg"), Path(folder, "out.jpg")
        write_photograph(files[0], 256, 256)
        _cost(*files)  # compiles
        for height, width in SIZES:
            write_photograph(files[0], height, width)
            ours, bm3d = _cost(*files), _cost(*files, *_BM3D)
            cells = ["{:.1f} s, {:.2f} GB".format(*each) for each in (ours, bm3d)]
            row(f"{height * width / 1e6:.1f} megapixels", *cells, f"{ours[0] / bm3d[0]:.2f}")
