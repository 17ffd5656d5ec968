"""The published runs are what the script makes, and what the code gives."""

import json
import re
import shutil
from pathlib import Path

import pytest
from helpers import cli

import opp_bench as ob
from benchmarks import publish
from benchmarks.pages.families import BOARDS, FAMILIES, FAMILY_OF, NETWORKS
from opp_bench.experiment.file import read_experiment

PUBLISHED = publish.ROOT / "results" / "published"
OWN_IMAGES = {"synthetic", "embedded", "embedded-2"}


@pytest.fixture(scope="module")
def shared_home(tmp_path_factory):
    """`verify` reads no trial cache, so its runs can share their compiled solvers."""
    return tmp_path_factory.mktemp("home")


@pytest.mark.slow
@pytest.mark.parametrize("name", publish.RUNS)
def test_a_trial_of_each_method_scores_as_published(name, request, shared_home, monkeypatch):
    monkeypatch.setenv("OPP_BENCH_HOME", str(shared_home))
    run, where = ob.load(PUBLISHED / name), []
    if "reference" in str(run.engines()):
        pytest.importorskip("bm3d")
    if (dataset := run.manifest["dataset"]) not in OWN_IMAGES:
        data = request.getfixturevalue("data")
        where = ["--dataset", data / dataset.replace("weizmann", "weizmann-1obj")]
    if "levin" in str(run.experiment["kernel"]):
        kernels = request.getfixturevalue("data") / "kernels"
        assert cli("fetch", "levin", "--from", kernels).code == 0
    for network in {name.removeprefix("pnp-") for name in run.methods if name in NETWORKS}:
        pytest.importorskip("torch", reason="needs the extra `learned`")
        weights = request.getfixturevalue("data") / "weights"
        assert cli("fetch", network, "--from", weights).code == 0
    done = cli("verify", PUBLISHED / name, "--sample", 1, "--jobs", 1, *where)
    assert done.code == 0, f"{done.out}{done.err}Run: python -m benchmarks.publish {name}"


@pytest.mark.parametrize("name", publish.RUNS)
def test_a_published_run_has_its_command_commit_and_time(name):
    run, words = ob.load(PUBLISHED / name), publish.RUNS[name].split()
    recorded = run.manifest["command"].split()[2:]
    if "additions" in run.manifest or run.taken:  # its command then names all of its methods
        place = recorded.index("--methods")
        assert set(recorded[place + 1].split(",")) == set(run.methods[1:])
        solved = ",".join(method for method in run.methods[1:] if method not in run.taken)
        recorded[place : place + 2] = ["--methods", solved] * ("--methods" in words)
    assert sorted(recorded) == sorted(words)
    assert re.fullmatch("[0-9a-f]{40}", run.manifest["commit"])
    own = run.trials[~run.trials.method.isin(run.taken)]
    assert run.manifest["solve_seconds"] >= own.seconds.sum() - 0.1 > 0
    assert run.failures.empty and bool(run.taken) == ("--with" in words)
    if "--methods" not in words:
        methods, planned = set(run.methods[1:]), set(read_experiment(words[0]).methods)
        is_current = run.manifest["versions"]["opp-bench"] == ob.__version__
        assert methods == planned if is_current else methods <= planned


@pytest.mark.parametrize("board", BOARDS)
def test_judges_opponents_are_the_strongest_of_their_families(board):
    run, opponents = ob.load(PUBLISHED / board), read_experiment(board).opponents
    summary = run.summary(by="")
    means = summary[summary.metric == run.experiment["metric"]].groupby("method")["mean"].mean()
    assert len(opponents) >= 4
    assert len({FAMILY_OF[name] for name in opponents}) == len(opponents)
    for name in set(opponents) & set(run.methods):
        assert means[name] > means.reindex(FAMILIES[FAMILY_OF[name]]).max() - 0.1, name


def test_the_script_makes_all_of_them_and_they_stay_small():
    assert {path.name for path in PUBLISHED.iterdir()} == set(publish.RUNS)
    assert sum(path.stat().st_size for path in PUBLISHED.rglob("*")) < 15e6


@pytest.mark.slow
def test_the_script_resumes_and_replaces_a_run_whole(monkeypatch):
    monkeypatch.setitem(publish.RUNS, "small", "demo --methods chroma-blur --sigmas 20 --limit 1")
    work, target = Path("work").resolve(), Path("small")
    publish.install(publish.compute("small", work), target)
    first = (target / "manifest.json").read_text()
    assert json.loads(first)["computed"] == len(ob.load(target).trials) == 12
    (target / "stale.md").touch()
    publish.install(publish.compute("small", work), target)
    assert (target / "manifest.json").read_text() == first
    assert not (target / "stale.md").exists()
    for sigma in (30, 20):  # back to a form whose folder is not the newest
        monkeypatch.setitem(
            publish.RUNS, "small", f"demo --methods chroma-blur --sigmas {sigma} --limit 1"
        )
        assert ob.load(publish.compute("small", work)).experiment["sigmas"] == [sigma]
    shutil.rmtree(work / "runs")
    assert ob.load(publish.compute("small", work)).manifest["computed"] == 0


@pytest.mark.slow
def test_the_script_adds_a_method_and_keeps_the_other_trials(monkeypatch):
    monkeypatch.setitem(publish.RUNS, "small", "demo --methods chroma-blur --sigmas 20 --limit 1")
    work, target = Path("work").resolve(), Path("small").resolve()
    publish.install(publish.compute("small", work), target)
    before = ob.load(target).trials
    publish.install(publish.extend(target, "opp-auto", work), target)
    after = ob.load(target)
    assert after.trials[: len(before)].equals(before) and after.methods[-1] == "opp-auto"
    assert cli("verify", target).code == 0
