"""Whole commands beside release 1.0.0: on two cores, with compiled code but no cached trial."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

import opp_bench as ob
from benchmarks.checkouts import RELEASE, ROOT, released
from benchmarks.common import heading, on_cores, row
from opp_bench.data import datasets
from opp_bench.data.fetch import fetch
from opp_bench.support.locations import home

_CORES = 2


@contextmanager
def _workspace() -> Iterator[Path]:
    """Yield a folder with the tutorial's method, and a cache folder with only the data sets."""
    tutorial = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    (source,) = re.findall(r"(?s)# methods/chroma_tv\.py\n(.*?)```", tutorial)[:1]
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("methods", "home"):
            Path(scratch, name).mkdir()
        Path(scratch, "methods", "chroma_tv.py").write_text(source, "utf-8")
        if (downloads := home() / "datasets").exists():
            Path(scratch, "home", "datasets").symlink_to(downloads)
        yield Path(scratch)


def _timed(checkout: Path, folder: Path, words: list[str], out: str) -> float:
    """Run a command from an empty trial cache, and return its seconds."""
    for path in (folder / "home").glob("trials.sqlite*"):
        path.unlink()
    shutil.rmtree(folder / "home" / "results", ignore_errors=True)
    command = [sys.executable, "-m", "opp_bench", *words, "--jobs", str(_CORES), "--out", out]
    variables = os.environ | {"PYTHONPATH": str(checkout), "OPP_BENCH_HOME": str(folder / "home")}
    start = time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        raise ob.InputError(f"With {checkout}, {' '.join(words)} failed:\n{done.stderr[-2000:]}")
    return time.perf_counter() - start


def _race(title: str, words: list[str], warm_up: list[str], limit: int | None) -> None:
    """Time the command `words` on both sides. With the flags `warm_up`, it compiles first."""
    limited = [*words, "--limit", str(limit)] if limit else words
    sides, seconds, means = {"Now": ROOT, RELEASE: released()}, [], []
    heading(title + f", {limit} images" * bool(limit), "Whole", "Trials", "Solving, for each core")
    for name, checkout in sides.items():
        with on_cores(_CORES), _workspace() as folder:
            _timed(checkout, folder, [*words, *warm_up], "warm")
            seconds.append(_timed(checkout, folder, limited, "timed"))
            manifest = json.loads((folder / "timed" / "manifest.json").read_text("utf-8"))
            summary = pd.read_csv(folder / "timed" / "summary.csv").query("metric == 'psnr'")
        means.append(summary.set_index(["method", "sigma"])["mean"])
        solving = f"{manifest['solve_seconds'] / _CORES:.1f} s"
        row(name, f"{seconds[-1]:.1f} s", f"{manifest['computed']:,}", solving)
    row("Faster by", f"{seconds[1] / seconds[0]:.2f}×", "", "")
    gaps = (means[0] - means[1]).abs()
    method, sigma = gaps.idxmax()
    print(f"\nThe mean PSNRs differ by up to {gaps.max():.3f} dB, for {method} at σ = {sigma:g}.")


def judge(_: str, limit: int | None) -> None:
    """Time the tutorial's verdict, with the baselines and the search of the release's `fair`."""
    experiment = str(released() / "experiments" / "fair.toml")
    words = ["judge", "chroma-tv", "--experiment", experiment, "--dataset", "embedded"]
    warm_up = ["--limit", "2", "--budget", "3"]
    _race("`judge` on `embedded`", [*words, "--sigmas", "30"], warm_up, limit)


def paper(dataset: str, limit: int | None) -> None:
    """Time the paper's whole protocol, with its report."""
    if datasets.is_named(dataset):
        fetch(dataset, limit=limit)
    else:
        dataset = str(Path(dataset).resolve())
    words = ["run", "paper", "--set", "engine=native", "--dataset", dataset]
    _race("`run paper --set engine=native`", words, ["--limit", "1", "--sigmas", "20"], limit)
