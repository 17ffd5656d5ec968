"""What isolation costs a plug-in, and what checking its reads costs a repeated run.

`python -m benchmarks.plug_ins FOLDER` times the repeats beside those of another checkout.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import opp_bench as ob
from benchmarks.common import heading, images, ms, row, seconds
from opp_bench.support.locations import PACKAGE, built_in_workspace

_SETTINGS, _ROUNDS = 100, 11
_NETWORK = """
import os
from pathlib import Path
import numpy as np, opp_bench as ob
from scipy.ndimage import gaussian_filter
from _helper import GAIN

@ob.method("net", grid={"width": [0.5, 1, 2]})
def net(problem, width=1.0):
    weights = np.load(Path(__file__).parents[1] / "weights.npy", mmap_mode="r")
    gain = GAIN * weights[0] * float(os.getenv("GAIN", 1))
    return gain * gaussian_filter(problem.observed, (width, width, 0))
"""


def _sweep(name: str, home: str) -> tuple[float, float]:
    """The median time that its trials report, and the time by which each lengthens a run."""
    spent = []
    for count in (1, 1 + _SETTINGS):
        options: dict[str, Any] = {"jobs": 1, "report": False, "quiet": True, "force": True}
        options["set"] = {"weight": np.linspace(0.1, 0.11, count)}
        with mock.patch.dict(os.environ, OPP_BENCH_HOME=home):
            start = time.perf_counter()
            run = ob.run(dataset="images", methods=name, sigmas=[40], **options)
            spent.append(time.perf_counter() - start)
    return run.trials.seconds.median(), (spent[1] - spent[0]) / _SETTINGS


def measure(dataset: str) -> None:
    """The same quick solver, built in and as a user's copy of its file."""
    clean = next(images(dataset, 1))
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        ob.write_image("images/clean.png", clean)
        Path("methods").mkdir()
        source = (built_in_workspace() / "methods" / "pdvtv.py").read_text()
        Path("methods/copy.py").write_text(source.replace('"pdvtv"', '"copy"'))
        rounds = [[_sweep(name, scratch) for name in ("pdvtv", "copy")] for _ in range(6)][1:]
        heading("`pdvtv`, for each trial", "Reported", "Spent")
        for title, *timings in zip(("Built in", "As a plug-in"), *rounds, strict=True):
            row(title, *(ms(statistics.median(each)) for each in zip(*timings, strict=True)))


def _run(checkout: Path, folder: Path, options: list[str]) -> float:
    variables = os.environ | {"PYTHONPATH": str(checkout), "OPP_BENCH_HOME": str(folder / "home")}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-P", "-m", "opp_bench", "run", *options]
    return seconds(
        lambda: subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True),
        1,
    )


def compare_repeats(other: Path) -> None:
    heading("A repeated run", "This checkout", "The other", "Ratio")
    for title, options in (("The demo", []), ("A plug-in with 400 MB", ["--methods", "net"])):
        with tempfile.TemporaryDirectory() as scratch:
            sides = [(PACKAGE.parent, Path(scratch, "this")), (other, Path(scratch, "other"))]
            for _, folder in sides:
                (folder / "methods").mkdir(parents=True)
                if options:
                    (folder / "methods" / "net.py").write_text(_NETWORK)
                    (folder / "methods" / "_helper.py").write_text("GAIN = 1")
                    np.save(folder / "weights.npy", np.ones(50_000_000))
            rounds = [[_run(*side, options) for side in sides] for _ in range(1 + _ROUNDS)]
            here, there = map(statistics.median, zip(*rounds[1:], strict=True))
            row(title, ms(here), ms(there), f"{here / there:.2f}×")


if __name__ == "__main__":
    compare_repeats(Path(sys.argv[1]).resolve())
