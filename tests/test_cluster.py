"""A real dask scheduler and workers on loopback, each in a folder of its own."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import psutil
import pytest
from helpers import cli, plug_in, run, scores, wait_for, write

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

    def start(self, *arguments, **variables):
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
            subprocess.Popen(command, cwd=own, env=environment, stderr=subprocess.DEVNULL)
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
    from opp_bench.harness.places import PACKAGE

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
    result = cli("run", "--dataset", images, "--scheduler", "nonsense://127.0.0.1:1")
    assert (result.code, "Cannot reach a dask scheduler" in result.err) == (2, True)
