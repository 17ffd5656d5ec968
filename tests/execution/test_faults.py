"""Methods that misbehave, and runs that are cut short."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest
from helpers import cli, plug_in, run, scores, start, wait_for, write

import opp_bench as ob
from opp_bench.execution.cache import cache_path
from opp_bench.support.locations import PACKAGE, built_in_workspace

posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")

FAULTS = {
    "raise ValueError('boom')": "ValueError: boom (m",
    "return g * np.nan": "NaN",
    "return g[1:]": "shape (23, 28, 3)",
    "return None": "NoneType",
    "return g * 255": "the scale is [0, 1]",
    "g[0] = 0": "read-only",
    "raise SystemExit(0)": "SystemExit",
    "os._exit(3)": "exited with code 3",
    "import ctypes; ctypes.string_at(0)": "signal 11",
    "os.kill(os.getpid(), 9)": "lack of memory",
    "import ctypes; ctypes.PyDLL(None).sleep(600)": "timeout",
}


@pytest.mark.slow
@posix
def test_each_fault_fails_its_own_trial_only(images):
    # Even values of k are healthy, so every fault has neighbours on both sides.
    branches = "".join(f"if k == {2 * i + 1}:\n    {line}\n" for i, line in enumerate(FAULTS))
    body = f"print('chatter')\n{branches}return g * (1 - k / 100)"
    plug_in("moody", body, {"k": list(range(2 * len(FAULTS) + 1))})
    result = run(images, ["moody", "pdvtv"], limit=1, jobs=2, timeout=3)
    statuses = list(result.trials.query("method == 'moody'").status)
    assert set(statuses[::2]) == set(result.trials.query("method != 'moody'").status) == {"ok"}
    for status, reason in zip(statuses[1::2], FAULTS.values(), strict=True):
        assert reason in status
    assert set(result.selected().status) == {"ok"}
    options = ["--dataset", images, "--methods", "moody", "--sigmas", 20, "--limit", 1]
    assert f"{len(FAULTS)} to compute" in cli("run", *options, "--dry-run").out


def test_a_failed_image_reduces_n_for_everyone_and_the_exit_is_not_zero(images):
    ob.write_image(images / "odd.png", ob.read_image(images / "a.png")[1:])
    plug_in("picky", "assert len(g) == 24\nreturn g")
    result = cli(
        "run",
        "--dataset",
        images,
        "--methods",
        "picky,tv",
        "--sigmas",
        20,
        "--limit",
        9,
        "--no-report",
    )
    assert result.code == 1
    assert "n = 3" in result.out
    assert "of the trials failed" in result.err
    assert "picky has no result for odd.png" in cli("table", "results/demo").out
    assert set(pd.read_csv("results/demo/summary.csv").n) == {3}


@pytest.mark.slow
def test_a_method_that_always_fails_leaves_the_others_whole(images):
    plug_in("broken", "1 / 0")
    result = run(images, ["broken", "tv"], report=True)
    assert set(result.summary().n) == {3}
    assert "ZeroDivisionError" in result.table()
    assert "ZeroDivisionError" in (result.folder / "report.html").read_text()
    assert "noisy" in run(images, ["broken"], report=True).table()


def test_without_the_bm3d_package_only_its_rows_are_missing(images, monkeypatch):
    write("shadow/bm3d.py", "raise OSError('no binary for this machine')")
    monkeypatch.syspath_prepend(Path("shadow").resolve())
    options = ["--methods", "bm3d,pdvtv", "--limit", 1, "--sigmas", 20, "--no-report"]
    result = cli("run", "paper", "--dataset", images, *options)
    assert result.code == 0
    assert "no binary for this machine" in " ".join(result.out.split())
    assert set(ob.load("results/paper").summary().method) == {"noisy", "pdvtv"}


def test_unconverged_trials_are_stated(images):
    result = run(images, ["tgv"], set={"weight": 0.1, "max_iterations": 8})
    assert "tgv: 3 chosen trials stopped before converging" in result.table()


def stalling_run(images):
    """Start a run that hangs at k = 5 for as long as the file `stall` exists."""
    body = """
    if k == 5 and os.path.exists("stall"):
        open("stalled", "w").close()
        import ctypes; ctypes.PyDLL(None).sleep(600)
    return g * (1 - k / 100)
    """
    plug_in("slow", body, {"k": list(range(8))})
    Path("stall").touch()
    process = start(
        "run",
        "--dataset",
        images,
        "--methods",
        "slow",
        "--sigmas",
        20,
        "--jobs",
        1,
        "--limit",
        100,
        "--no-report",
    )
    wait_for(lambda: Path("stalled").exists() and stored_trials() == 6)
    return process, psutil.Process(process.pid).children(recursive=True)


def stored_trials():
    with sqlite3.connect(cache_path()) as database:
        return database.execute("SELECT count(*) FROM trials").fetchone()[0]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@posix
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_run_leaves_no_orphans_and_resumes(images, stop, monkeypatch, tmp_path):
    if stop == "SIGKILL" and sys.platform != "linux":
        pytest.skip("only Linux can end a worker that hangs in native code when its parent dies")
    process, workers = stalling_run(images)
    process.send_signal(getattr(signal, stop))
    _, err = process.communicate(timeout=60)
    assert workers
    wait_for(lambda: all(map(is_gone, workers)), 30)
    if stop == "SIGKILL":
        assert "Resume it: opp-bench run" in cli("table", "results/demo").err
    else:
        assert (process.returncode, "To resume" in err, "Traceback" in err) == (130, True, False)
    Path("stall").unlink()
    resumed = run(images, ["slow"])
    assert (resumed.computed, resumed.folder.name) == (3 * 9 - 6, "demo")
    monkeypatch.setenv("OPP_BENCH_HOME", str(tmp_path / "fresh"))
    pd.testing.assert_frame_equal(scores(resumed), scores(run(images, ["slow"], out="whole")))


@pytest.mark.slow
@posix
def test_a_full_disk_loses_nothing(images):
    import resource

    plug_in("many", "return g * (1 - k / 1000)", {"k": list(range(40))})
    run(images, ["many"], limit=1, out="first")

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    options = ["--dataset", images, "--methods", "many", "--sigmas", 20, "--limit", 100]
    process = start("run", *options, preexec_fn=limit_files)
    _, err = process.communicate(timeout=120)
    assert (process.returncode, "Free disk space" in err, "Traceback" in err) == (2, True, False)
    kept = stored_trials()
    assert 41 < kept < 123
    resumed = run(images, ["many"])
    assert (resumed.computed, set(resumed.trials.status)) == (123 - kept, {"ok"})


@pytest.mark.slow
def test_two_runs_share_a_cache(images):
    plug_in("many", "time.sleep(0.005)\nreturn g * (1 - k / 1000)", {"k": list(range(40))})
    options = ["--dataset", images, "--methods", "many", "--jobs", 1, "--no-report"]
    processes = [start("run", *options, "--out", out) for out in "xy"]
    assert [process.communicate(timeout=120)[1] for process in processes] == ["", ""]
    pd.testing.assert_frame_equal(scores(ob.load("x")), scores(ob.load("y")))
    assert stored_trials() == 3 * 2 * 41


@pytest.mark.slow
def test_a_package_folder_that_cannot_be_written(images, tmp_path):
    """A file where each __pycache__ would go blocks even root, who ignores permissions."""
    site = tmp_path / "site"
    shutil.copytree(
        PACKAGE, site / "opp_bench", ignore=shutil.ignore_patterns("__pycache__", "workspace")
    )
    shutil.copytree(built_in_workspace() / "methods", site / "methods")
    for folder in [
        path for path in site.rglob("*") if path.is_dir() and path.name != "__pycache__"
    ]:
        (folder / "__pycache__").exists() or (folder / "__pycache__").touch()
    blocked = {
        "PYTHONPATH": str(site),
        "XDG_CACHE_HOME": str(images / "a.png"),
        "NUMBA_CACHE_DIR": "",
    }
    code = (
        "import opp_bench as ob, numpy as n; print(ob.__file__, ob.score(n.eye(3), n.eye(3) / 2))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | blocked, capture_output=True, text=True
    )
    assert str(site) in done.stdout
    assert "'psnr': 10.79" in done.stdout
    assert not list(site.rglob("*.nbi"))
