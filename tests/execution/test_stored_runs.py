"""Baselines from a stored run are those that solving them again would give."""

import shlex
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
from helpers import cli, picture, plug_in, run, scores, write

import opp_bench as ob
from opp_bench.execution.opponents import opponents
from opp_bench.experiment.options import configure
from opp_bench.support.locations import home, published_runs


@pytest.mark.slow
@pytest.mark.parametrize("search", [{}, {"budget": 4}])
def test_a_run_with_stored_baselines_equals_one_that_solves_them(images, search):
    whole = run(images, ["chroma-blur", "pdvtv"], **search)
    run(images, ["chroma-blur"], sigmas=[20, 40], out="stored", **search)
    (home() / "trials.sqlite").unlink()
    taken = run(images, ["pdvtv"], with_runs="stored", **search)
    assert taken.methods == whole.methods
    pd.testing.assert_frame_equal(scores(taken), scores(whole))
    pd.testing.assert_frame_equal(ob.load(taken.folder).summary(), whole.summary())
    assert taken.computed < whole.computed
    assert "Taken from the run stored" in taken.table()
    assert "--with" in taken.manifest["command"]
    assert "chroma-blur" not in cli("verify", taken.folder).out


def test_each_mismatch_is_refused_by_name(images):
    run(images, ["chroma-blur"], out="stored")
    shutil.copytree(images, "changed")
    ob.write_image("changed/b.png", picture(24, 28, 9))
    for change, said in [
        ({"images": "changed"}, "images: it lacks b.png"),
        ({"noise": "rgb"}, "noise: opponent there, rgb here"),
        ({"clip": False}, "clip: true there, false here"),
        ({"declip": True}, "declip"),
        ({"seeds": [1]}, "seeds: it has 0"),
        ({"sigmas": [30]}, "sigmas: it has 20"),
        ({"border": 2}, "border"),
        ({"quantise": True}, "quantise"),
        ({"scores": "psnr-y"}, "scores that can select"),
    ]:
        with pytest.raises(ob.InputError, match=said):
            run(**{"images": images, "methods": ["pdvtv"], "with_runs": "stored"} | change)
    trials = pd.read_csv("stored/trials.csv")
    trials.assign(psnr=trials.psnr + 0.01).to_csv("stored/trials.csv", index=False)
    with pytest.raises(ob.InputError, match=r"the degraded a\.png scores"):
        run(images, ["pdvtv"], with_runs="stored")


@pytest.mark.slow
def test_a_stored_method_of_ones_own_is_solved_once_it_changes(images):
    plug_in("mine", "return g")
    before = run(images, ["mine", "chroma-blur"], out="stored")
    plug_in("mine", "return g / 2")
    with pytest.warns(UserWarning, match="mine is not the code"):
        after = run(images, ["mine"], with_runs=before)
    assert list(after.taken) == ["chroma-blur"]
    assert after.trials.query("method == 'mine'").psnr.max() < 15


@pytest.mark.slow
def test_no_advice_asks_to_change_what_the_stored_run_fixes(images):
    plug_in("fixed", "return g * (1 - k / 100)", {"k": [1]})
    plug_in("tuned", "return g * (1 - k / 100)", {"k": [1, 2, 3]})
    run(images, ["fixed"], out="stored")
    run(images, ["tuned"], with_runs="stored", out="both")
    shown = " ".join(cli("rank", "both").out.split())
    assert "on chroma only" in shown and "--noise" not in shown
    assert "Unequal tuning: fixed tried 1 setting" in shown and "Extend" not in shown


def test_a_published_run_goes_by_its_name():
    options = {"sigmas": [20], "seeds": [0], "jobs": 1, "report": False, "quiet": True}
    result = ob.run("synthetic", methods="chroma-blur", with_runs="synthetic", **options)
    assert {"opp1p", "opp2p"} <= result.taken.keys()
    assert result.computed == len(result.trials.query("method in ('noisy', 'chroma-blur')"))
    assert "Did you mean 'synthetic'" in cli("run", "--with", "synthetik").err


READS = {
    "a file": "v = float(open('gain.txt').read())",
    "a helper": "from _gain import v",
    "a variable": "v = float(os.environ.get('GAIN', 0.9))",
}


@pytest.mark.slow
@pytest.mark.parametrize("is_named", [True, False], ids=["named", "taken along"])
@pytest.mark.parametrize("kind", READS)
def test_ones_own_method_is_solved_if_what_it_reads_changed(images, kind, is_named, monkeypatch):
    write("gain.txt", "0.9")
    write("methods/_gain.py", "v = 0.9")
    plug_in("mine", f"{READS[kind]}\nreturn g * v")
    before = run(images, ["mine"], out="stored")
    methods = ["chroma-blur", *["mine"] * is_named]
    shutil.rmtree(home())
    assert "mine" in run(images, methods, with_runs="stored").taken

    write("gain.txt", "0.5")
    write("methods/_gain.py", "v = 0.50")
    monkeypatch.setenv("GAIN", "0.5")
    shutil.rmtree(home())
    with pytest.warns(UserWarning, match="What mine reads is not as it was"):
        after = run(images, methods, with_runs="stored")
    old, new, right = (
        list(each.trials.psnr[each.trials.method == "mine"])
        for each in (before, after, run(images, ["mine"], force=True))
    )
    assert new == right != old


@pytest.mark.slow
@pytest.mark.parametrize("is_edited", [False, True])
def test_a_copy_of_the_workspace_goes_by_its_own_files(images, workspace, monkeypatch, is_edited):
    write("gain.txt", "0.9")
    plug_in("mine", "return g * float(open('gain.txt').read())")
    run(images, ["mine"], out="stored")
    monkeypatch.chdir(shutil.copytree(workspace, workspace.parent / "copy"))
    write("gain.txt", "0.5" if is_edited else "0.9")
    with warnings.catch_warnings(action="ignore"):
        assert ("mine" in run("images", ["chroma-blur"], with_runs="stored").taken) != is_edited


@pytest.mark.slow
def test_ones_own_method_is_solved_if_the_run_has_no_record_of_its_reads(images):
    plug_in("mine", "return g")
    stored = run(images, ["mine", "chroma-blur"], out="stored")
    del stored.manifest["methods"]["mine"]["reads"]
    stored.save()
    shutil.rmtree(home())
    with pytest.warns(UserWarning, match="no record of all that mine reads"):
        assert list(run(images, ["mine"], with_runs="stored").taken) == ["chroma-blur"]


@pytest.mark.slow
def test_a_dry_run_refuses_what_the_run_refuses(images):
    run(images, ["chroma-blur"], out="stored")
    for name, column in (("inputs", "psnr"), ("edited", "seconds")):
        trials = pd.read_csv(f"{shutil.copytree('stored', name)}/trials.csv")
        trials.assign(**{column: trials[column] + 1}).to_csv(f"{name}/trials.csv", index=False)
    base = ["run", "--dataset", images, "--methods", "pdvtv", "--sigmas", 20, "--no-report"]
    for change in [
        "--with stored --noise rgb",
        "--with stored --seeds 4,5",
        "--with inputs",
        "--with edited",
        "--results theirs=images",
        "--out images",
        "--scores ms-ssim",
        "--group-by zzz",
        "--jobs 0",
    ]:
        dry, real = (cli(*base, *change.split(), *flag) for flag in (["--dry-run"], []))
        errors = [each.err[each.err.index("Error") :] for each in (dry, real)]
        assert (dry.code, errors[0]) == (2, errors[1]), change
    assert cli(*base, "--with", "stored", "--dry-run").code == 0


@pytest.mark.slow
def test_a_dry_run_checks_a_published_run_before_any_download():
    other_level = cli("run", "fair", "--with", "fair", "--sigmas", 30, "--dry-run")
    assert "sigmas: it has 20, 40, 60, 80" in other_level.err
    other_set = cli(
        "run", "paper-p", "--with", "paper-p-msra", "--dataset", "weizmann", "--dry-run"
    )
    assert "images: it lacks" in other_set.err
    assert cli("run", "gaussian-grey", "--with", "gaussian-grey", "--dry-run").code == 0
    plug_in("mine", "return g", grid={"k": [0, 1]})
    for name in (name for name in published_runs() if name.startswith("fair")):
        done = cli("judge", "mine", "--with", name, "--dry-run")
        assert done.code == 0, (name, done.err)


@pytest.mark.slow
@pytest.mark.parametrize(
    "stated",
    [
        ["fair", "--sigmas", "30", "--no-clip", "--seeds", 1, "--budget", 3, "--border", 2],
        ["fair", "--sigmas", "20", "--noise", "correlated width=1", "--no-declip", "--budget", 3],
        ["upscale", "--operator", "downscale scale=2", "--no-round-luma", "--limit", 2],
        ["demo", "--sigmas", "5", "--kernel", "motion:3,0", "--select-by", "ssim", "--budget", 3],
    ],
)
def test_a_stored_run_supplies_the_options_that_are_left_out(images, stated):
    quick = ["--jobs", 1, "--no-report"]
    shared = ["--dataset", images, *quick]
    assert cli("run", *stated, "--methods", "pdvtv", "--out", "stored", *shared).code == 0
    plug_in("mine", "return np.zeros((*problem.shape[:2], 3)) + k", grid={"k": [0.4, 0.5]})
    done = cli("judge", "mine", "--against", "pdvtv", "--with", "stored", "--out", "new", *quick)
    assert done.code == 0, done.err
    stored, new = ob.load("stored"), ob.load("new")
    assert list(new.taken) == ["pdvtv"]
    inputs = [scores(each).query("method == 'noisy'").psnr.tolist() for each in (stored, new)]
    assert inputs[0] == inputs[1]
    again = cli(*shlex.split(new.manifest["command"])[1:], "--out", "again", *quick)
    assert again.code == 0 and ob.load("again").experiment == new.experiment


@pytest.mark.slow
def test_a_run_of_an_earlier_form_of_a_built_in_experiment_still_gives_baselines(images):
    earlier = "sigmas = [20]\nname = 'fair'\n[search]\nbudget = 3\nimages = 1\n[methods.pdvtv]"
    stored = run(images, None, experiment=write("earlier.toml", earlier), out="stored")
    Path("earlier.toml").unlink()
    for experiment in ("fair", None):
        new = ob.judge("chroma-blur", None, experiment, with_runs=stored, report=False, quiet=True)
        assert list(new.taken) == ["pdvtv"] and new.search_rules == stored.search_rules


def test_a_run_of_another_experiment_supplies_nothing():
    refusal = cli("run", "demo", "--with", "synthetic", "--dry-run")
    assert refusal.code == 2 and "images: it lacks" in refusal.err


@pytest.mark.parametrize(
    ("stored", "against", "expected"),
    [
        ([], None, ["opp1p"]),
        ([], " All", ["opp1p", "opp2p", "tv"]),
        ([], "tv,tgv", ["tv", "tgv"]),
        (["synthetic"], None, ["opp1p"]),
        (["synthetic"], "all", ["opp1p", "opp2p"]),
        (["opp-auto"], None, ["opp-auto"]),
    ],
)
def test_judge_has_few_opponents_unless_it_is_asked_for_all(stored, against, expected):
    text = "sigma = 20\nmethods = ['opp1p', 'opp2p', 'tv']\nopponents = 'opp1p'"
    experiment = configure(write("e.toml", text), with_runs=stored)
    assert opponents(experiment, against) == expected
    assert "opponents" not in experiment.as_stored()
