"""What the revision of the solvers excuses in a stored run, and what it does not."""

import copy
import shutil
from pathlib import Path

import pytest
from helpers import cli, photo, write

import opp_bench as ob
from opp_bench.execution.verification import verify
from opp_bench.runs import earlier_releases
from opp_bench.runs.earlier_releases import REVISION, revision_of
from opp_bench.runs.results import Results

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
METHODS = """
import opp_bench as ob

TV = 0.05 * ob.norms.l21(ob.Differences(1))

@ob.method("hidden")
def hidden(problem):
    return ob.solve(problem, TV, compiled=False).image

@ob.method("capped")
def capped(problem):
    return ob.solve(problem, TV, max_iterations=2, compiled=False)

@ob.method("bent")
def bent(problem):
    return ob.solve(problem, 0.01 * ob.norms.l0(ob.Differences(1)), 0.1, compiled=False).image

@ob.method("own")
def own(problem):
    return ob.Solution(0.9 * problem.observed, 7, False)
"""
pytestmark = pytest.mark.slow


def made(*methods):
    write("methods/mine.py", METHODS)
    ob.write_image("set/a.png", photo(1, 16))
    options = {"sigmas": [20], "out": "out", "report": False, "quiet": True, "jobs": 1}
    ob.run(dataset="set", methods=list(methods), **options)
    return Results.named("out")


def moved(run, by, revision=REVISION - 1, score="psnr"):
    """Store the run as if that revision had made it, with these differences by method."""
    manifest, trials = copy.deepcopy(run.manifest), run.trials.copy()
    for name, difference in by.items():
        manifest["methods"][name]["revision"] = revision
        trials.loc[trials.method == name, score] += difference
    Results(run.folder, manifest, trials, None).save()
    return Results.named("out")


def findings(run):
    found = verify(run, jobs=1, quiet=True)
    return {trial.method for trial, _ in found.differences}, " ".join(found.remarks), found.checked


def test_only_a_stated_energy_of_an_earlier_revision_may_drift():
    run = made("hidden", "capped", "bent", "own")
    names = run.methods[1:]
    assert {revision_of(run, name) for name in names} == {REVISION}
    small, large = dict.fromkeys(names, 0.03), dict.fromkeys(names, 0.12)
    assert findings(moved(run, small, REVISION)) == (set(names), "", 5)
    differing, notes, checked = findings(moved(run, small))
    assert (differing, checked) == ({"own"}, 5)
    assert "3 trials of hidden, capped" in notes and "up to 0.030 dB, where 0.1" in notes
    differing, notes, checked = findings(moved(run, large))
    assert (differing, checked) == ({"hidden", "own"}, 3)
    assert "capped cannot be checked: the stored solve had not converged" in notes
    assert "bent cannot be checked: the energy is not convex" in notes
    assert findings(moved(run, {"hidden": 0.005}, score="ssim"))[0] == {"hidden"}


def test_a_changed_method_is_excused_only_before_its_revision(monkeypatch):
    run = made("chroma-blur")
    change = {"revision": REVISION, "method": "chroma-blur", "reason": "it was mended"}
    monkeypatch.setitem(earlier_releases._HISTORY, "change", [change])
    differing, notes, _ = findings(moved(run, {"chroma-blur": 1}))
    assert not differing and "cannot be checked: it was mended" in notes
    assert findings(moved(run, {"chroma-blur": 1}, REVISION))[0] == {"chroma-blur"}


def test_only_a_built_in_method_of_an_earlier_revision_may_round_differently():
    run, both = made("chroma-blur", "own"), {"chroma-blur": 0.003, "own": 0.003}
    differing, notes, _ = findings(moved(run, both))
    assert differing == {"own"} and "chroma-blur moved by up to 0.003 dB, where 0.005" in notes
    assert findings(moved(run, both, REVISION))[0] == set(both)
    assert findings(moved(run, {"chroma-blur": 0.01}))[0] == {"chroma-blur"}


def test_pictures_and_later_scores_accept_the_drift_with_a_warning():
    moved(run := made("hidden", "capped"), {"hidden": 0.03, "capped": 0.12})
    done = cli("export", "out", "all", "--all")
    said = " ".join(done.err.split())
    assert "pictures of hidden are from solves that differ from the stored ones by up to" in said
    assert "capped.png is left out" in said and "had not converged" in said
    assert len(list(Path("all").glob("*hidden.png"))) == 1
    moved(run, {"hidden": 0.03})
    for out in ("first", "from-the-cache"):
        with pytest.warns(UserWarning, match="psnr-y of hidden are from solves .* 0.030 dB"):
            ob.run("out", scores="psnr-y", out=out, report=False, quiet=True, jobs=1)
    moved(run, {"hidden": 0.03}, REVISION)
    with pytest.raises(ob.InputError, match="it now has a PSNR of"):
        ob.run("out", scores="psnr-y", out="refused", report=False, quiet=True, jobs=1)


@pytest.mark.filterwarnings("ignore:The run.s experiment")
def test_each_method_keeps_the_revision_that_solved_it():
    assert revision_of(Results.named(str(FIXTURES / "run")), "pdvtv") == 0
    shutil.copytree(FIXTURES / "run-1.0.0", "old")
    options = {"methods": "chroma-guided", "report": False, "quiet": True, "jobs": 1}
    grown = ob.run("old", out="grown", **options)
    assert [revision_of(grown, name) for name in ("opp1p", "chroma-guided")] == [1, REVISION]
    moved(made("own"), {"own": 0}, 1)
    taking = ob.run(dataset="set", sigmas=[20], with_runs=["out"], out="taking", **options)
    assert [revision_of(taking, name) for name in ("own", "chroma-guided")] == [1, REVISION]
