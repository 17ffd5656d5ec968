"""A real dask scheduler and workers on loopback, each in a folder of its own."""

import json
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import (
    LEARNED,
    THREE_KINDS,
    cli,
    gains,
    plug_in,
    run,
    scores,
    script,
    start,
    three_kinds,
    wait_for,
    write,
    write_weights,
)

distributed = pytest.importorskip("distributed", reason="needs the cluster extra")


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.start(
            "scheduler",
            "--port",
            0,
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            folder / "address",
        )
        wait_for(
            lambda: (folder / "address").exists() and (folder / "address").read_text().endswith("}")
        )
        self.address = json.loads((folder / "address").read_text())["address"]

    def start(self, *arguments, cwd=None, **variables):
        own = self.folder / str(len(self.processes))
        own.mkdir()
        command = [
            sys.executable,
            "-m",
            "dask",
            *map(str, arguments),
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        environment = os.environ | {"OPP_BENCH_HOME": str(own / "home")} | variables
        self.processes.append(
            subprocess.Popen(command, cwd=cwd or own, env=environment, stderr=subprocess.DEVNULL)
        )

    def add_workers(self, count, **variables):
        with distributed.Client(self.address) as client:
            expected = len(client.nthreads()) + count
            for _ in range(count):
                self.start(
                    "worker",
                    self.address,
                    "--nthreads",
                    1,
                    "--no-nanny",
                    "--dashboard-address",
                    "127.0.0.1:0",
                    **variables,
                )
            client.wait_for_workers(expected, timeout=120)


@pytest.fixture
def cluster(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_same_scores_as_locally_even_if_a_worker_is_killed(cluster, images, tmp_path, monkeypatch):
    write("methods/helper.py", "GAIN = 0.99")
    body = """
    if "GATE" in os.environ:
        assert "workspace" not in os.getcwd() and not helper.__file__.startswith(client_folder)
        open(os.environ["GATE"] + str(os.getppid()), "w").close()
        while not os.path.exists(os.environ["GATE"]):
            time.sleep(0.05)
    if k == 3 and problem.sigma == 40:
        os._exit(1)
    return g * helper.GAIN**k
    """
    head = f"import helper\nclient_folder = {str(tmp_path)!r}"
    plug_in("remote", body, {"k": [1, 2, 3]}, head=head)
    options = {"methods": ["remote", "pdvtv"], "sigmas": [20, 40], "limit": 2}
    gate = cluster.folder / "gate"
    cluster.add_workers(2, GATE=str(gate))
    victim = cluster.processes[1]
    with ThreadPoolExecutor() as threads:
        running = threads.submit(run, images, scheduler=cluster.address, out="there", **options)
        wait_for(lambda: running.done() or Path(f"{gate}{victim.pid}").exists())
        victim.kill()
        gate.touch()
        remote = running.result(timeout=180)
    assert psutil.Process(cluster.processes[2].pid).children() == []
    monkeypatch.setenv("OPP_BENCH_HOME", str(tmp_path / "other"))
    local = run(images, out="here", **options)
    assert len(local.failures) == 2
    pd.testing.assert_frame_equal(scores(remote), scores(local), check_exact=True)


def test_a_version_mismatch_is_refused(cluster, images, tmp_path):
    from opp_bench.support.locations import PACKAGE

    shutil.copytree(
        PACKAGE, tmp_path / "site" / "opp_bench", ignore=shutil.ignore_patterns("__pycache__")
    )
    module = tmp_path / "site" / "opp_bench" / "__init__.py"
    module.write_text(module.read_text().replace('__version__ = "', '__version__ = "9'))
    cluster.add_workers(1, PYTHONPATH=str(tmp_path / "site"))
    result = cli("run", "--dataset", images, "--scheduler", cluster.address)
    assert result.code == 2
    assert "Version mismatch" in result.err
    assert "opp-bench 9" in result.err


def test_an_address_that_is_not_a_scheduler(images):
    threads = set(threading.enumerate())
    result = cli("run", "--dataset", images, "--scheduler", "nonsense://127.0.0.1:1")
    assert (result.code, "Cannot reach a dask scheduler" in result.err) == (2, True)
    assert "IO loop" not in [thread.name for thread in set(threading.enumerate()) - threads]


@pytest.mark.slow
def test_what_a_method_reads_travels_or_is_named(cluster, black, monkeypatch, tmp_path):
    """The worker runs in the project's folder, as people start it, but never reads from there."""
    cluster.add_workers(1, cwd=Path.cwd(), OFFSET="9")
    write("repo/lab/__init__.py", "")
    write("repo/lab/core.py", "W = 0.1")
    for index in range(3):
        write(f"weights/{index}.txt", "0.01")
    write("methods/native.bin", "")
    np.save("methods/model.npy", 0.2)
    monkeypatch.setenv("GAIN", "0.04")
    method = f"""
    import glob, os, sys, numpy as np, opp_bench as ob
    HERE = os.path.dirname(__file__)
    sys.path.insert(0, os.path.join(HERE, "..", "repo"))
    @ob.method("inner", files=["*.bin"])
    def inner(problem):
        from lab import core
        assert not (os.getcwd() + core.__file__).startswith({str(tmp_path)!r})
        assert os.system("test -f methods/nat*") == 0
        parts = [np.loadtxt(name) for name in glob.glob("weights/*")]
        variables = float(os.environ["GAIN"]) + float(os.getenv("OFFSET", 0))
        return problem.observed * 0 + core.W + np.load(HERE + "/model.npy") + sum(parts) + variables
    """
    write("methods/inner.py", method)
    plug_in("outer", "return ob.restore(g, 'inner', 5)")
    remote = run(black, ["outer"], scheduler=cluster.address)
    assert gains(remote, "outer") == [0.37]
    assert run(black, ["outer"]).computed == 0

    write("cfg.py", "import pathlib\nW, HERE = 0.1, pathlib.Path(__file__).parent")
    text = f"""
    import numpy as np, opp_bench as ob, cfg
    cfg.W = 0.8
    @ob.method("live")
    def live(problem):
        assert not str(cfg.HERE).startswith({str(tmp_path)!r})
        return problem.observed * 0 + cfg.W + np.load(cfg.HERE / "methods" / "model.npy")
    address = {cluster.address!r}
    r = ob.run(dataset="black", methods="live", sigmas=9, report=False, scheduler=address)
    print(abs(r.trials.psnr.iloc[-1]), *r.failures.status)
    """
    assert script(text) == "0.0"

    plug_in("far", f"return g * np.loadtxt({str(tmp_path / 'w.txt')!r})")
    write(tmp_path / "w.txt", "1")
    assert run(black, ["far"], scheduler=cluster.address).failures.empty
    monkeypatch.setattr("opp_bench.execution.cache.TrialCache.digest", lambda *_: "another file")
    refused = cli("run", "--dataset", black, "--methods", "far", "--scheduler", cluster.address)
    assert (refused.code, "w.txt, which a worker does not see" in refused.err) == (2, True)


@pytest.mark.slow
def test_a_plug_ins_own_library_must_have_the_same_version(cluster, black, tmp_path, monkeypatch):
    for side, version in (("here", "1.0"), ("there", "2.0")):
        site = tmp_path / side / "site-packages"
        write(site / "fancy.py", f"W = {version}")
        write(site / f"fancy-{version}.dist-info/METADATA", f"Name: fancy\nVersion: {version}")
    cluster.add_workers(1, PYTHONPATH=str(tmp_path / "there" / "site-packages"))
    monkeypatch.syspath_prepend(tmp_path / "here" / "site-packages")
    plug_in("mine", "import fancy\nreturn g / fancy.W")
    result = cli("run", "--dataset", black, "--methods", "mine", "--scheduler", cluster.address)
    assert result.code == 2
    assert "imports fancy, of which a worker has 2.0 and this machine 1.0" in result.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "message"), [(1, "has no workers left"), (0, "The scheduler was lost")]
)
def test_a_lost_cluster_ends_the_run_with_a_message(cluster, black, victim, message):
    cluster.add_workers(1)
    started = cluster.folder / "started"
    plug_in("slow", f"open({str(started)!r}, 'w').close()\ntime.sleep(600)")
    options = ["--dataset", black, "--methods", "slow", "--scheduler", cluster.address]
    process = start("run", *options, env=os.environ | {"OPP_BENCH_WORKER_WAIT": "1"})
    wait_for(started.exists)
    cluster.processes[victim].kill()
    _, err = process.communicate(timeout=120)
    assert (process.returncode, message in err, "Traceback" in err) == (2, True, False), err


@pytest.mark.slow
def test_a_score_a_noise_and_an_operator_travel(cluster, images):
    three_kinds()
    cluster.add_workers(1)
    options = THREE_KINDS | {"limit": 1}
    there = run(images, scheduler=cluster.address, out="there", **options)
    assert set(there.trials.status) == {"ok"}
    assert (
        run(images, scheduler=cluster.address, **options | {"scores": "mae,psnr-y"}).computed == 0
    )
    pd.testing.assert_frame_equal(scores(there), scores(run(images, force=True, **options)))


@pytest.mark.slow
def test_weights_travel_with_a_learned_method_even_from_an_installed_folder(
    cluster, images, monkeypatch
):
    write("site-packages/methods/tiny.py", LEARNED)
    monkeypatch.chdir("site-packages")
    write_weights("methods/tiny.npz", 0.02)
    write_weights("other.npz", 0.2)
    cluster.add_workers(1)
    options = {"set": {"weights": [None, "other.npz"]}, "limit": 1}
    remote = run(images, "tiny", scheduler=cluster.address, out="there", **options)
    assert remote.trials.psnr.nunique() == 3 and remote.failures.empty
    pd.testing.assert_frame_equal(
        scores(remote), scores(run(images, "tiny", force=True, **options))
    )
