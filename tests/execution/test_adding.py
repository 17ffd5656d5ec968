"""Methods and scores are added to a stored run, as if it had had them from the start."""

import shlex
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
from helpers import cli, gains, made_up, picture, plug_in, run, said, scores, self_contained, write

import opp_bench as ob
from opp_bench.execution.adding import addition
from opp_bench.runs import storing
from opp_bench.support.locations import home, published_runs

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
BLURS = {"chroma-blur.width": [0.5, 1, 2, 4, 8]}


def add(stored, **options):
    return ob.run(stored, **{"jobs": 1, "report": False, "quiet": True} | options)


def forget():
    (home() / "trials.sqlite").unlink()
    shutil.rmtree(home() / "results", ignore_errors=True)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def flat(name, value):
    self_contained(plug_in(name, f"return g * 0 + {value}"))


def assert_verifies(folder, *flags):
    done = cli("verify", folder, "--jobs", 1, *flags)
    assert done.code == 0, said(done)


@pytest.mark.slow
def test_an_added_method_gets_the_runs_options_and_the_command_repeats_it_all(images):
    write("e.toml", "sigmas = [5]\n[methods.chroma-blur]\n[methods.chroma-guided]\nridge = 0.5")
    options = {"noise": "rgb", "seeds": [3], "border": 2, "set": BLURS, "budget": 4}
    first = run(images, ["chroma-blur"], experiment="e.toml", out="out", **options)
    forget()
    grown = add(first, methods="chroma-guided", set={"width": [1, 3]})
    assert grown.methods == ["noisy", "chroma-blur", "chroma-guided"]
    assert grown.computed == 3 + 2 * 3
    assert grown.experiment["methods"]["chroma-guided"] == {"width": [1, 3], "ridge": [0.5]}
    assert [each["methods"] for each in grown.manifest["additions"]] == [["chroma-guided"]]
    assert ob.load("out/earlier/1").trials.equals(first.trials)
    assert_verifies("out", "--sample", 2)
    words = shlex.split(grown.manifest["command"])[1:]
    assert cli(*words, "--out", "whole", "--jobs", 1, "--no-report").code == 0
    whole, grown = ob.load("whole"), ob.load("out")
    pd.testing.assert_frame_equal(scores(grown), scores(whole))
    assert grown.experiment == whole.experiment and grown.table() == whole.table()
    assert sorted(map(str, grown.winners)) == sorted(map(str, whole.winners))


@pytest.mark.slow
def test_a_method_of_the_run_is_solved_again_only_if_it_is_named_and_forced(black):
    flat("old", 0.5)
    flat("new", 0.125)
    run(black, ["old"], out="out")
    flat("old", 0.25)
    with pytest.warns(UserWarning, match="out has old already"):
        grown = add("out", methods="OLD,new")
    assert (gains(grown, "old"), gains(grown, "new")) == ([0.5], [0.125])
    assert grown.heading == "old and new on black"
    before = contents("out")
    with pytest.warns(UserWarning, match="out has new already"):
        assert add("out", methods="new").computed == 0
    assert contents("out") == before
    with pytest.raises(ob.InputError, match=r"old cannot be given psnr-y.*now has a PSNR of 12.04"):
        add("out", scores="psnr-y")
    assert contents("out") == before
    again = add("out", methods="old", scores="psnr-y", force=True)
    assert again.methods == grown.methods and gains(again, "old") == [0.25]
    assert_verifies("out")


@pytest.mark.slow
def test_an_added_ablation_is_tuned_as_its_method_was(images):
    text = "sigmas = [20]\n[methods.chroma-guided]\nwidth = {}\nridge = 0.01\n"
    run(images, None, experiment=write("e.toml", text.format([1, 2])), out="out")
    write("e.toml", text.format(9) + "[methods.stiff]\nmethod = 'chroma-guided'\nridge = 1")
    grown = add("out", methods="stiff")
    assert grown.experiment["methods"]["stiff"] == {"width": [1, 2], "ridge": [1]}


@pytest.fixture
def five_images():
    for index in range(5):
        ob.write_image(f"five/{index}.png", picture(20, 22, index))
    return "five"


@pytest.mark.slow
def test_a_new_score_solves_only_the_selected_trials_and_gives_the_same_means(five_images):
    methods = ["chroma-blur", "chroma-guided"]
    options = {"set": BLURS | {"chroma-guided.width": [1, 2, 4], "ridge": 0.01}}
    whole = run(five_images, methods, scores="psnr,ssim,ciede2000,ssim-y", **options)
    first = run(five_images, methods, out="out", **options)
    forget()
    grown = add("out", scores="ssim-y")
    selected = {index for rule in first.rules for index in first.selected(rule).index}
    assert grown.computed == len(selected) < len(first.all_trials.drop_duplicates(first.identity))
    assert grown.partial_scores == ["ssim-y"]
    for rule in grown.rules:
        pd.testing.assert_frame_equal(ob.load("out").summary(rule), whole.summary(rule))
    # The other scores keep their allowance for tuning, and the new one claims none.
    ours, theirs = (each.compare(*methods).set_index("metric") for each in (grown, whole))
    pd.testing.assert_frame_equal(ours.drop("ssim-y"), theirs.drop("ssim-y"))
    assert ours.low["ssim-y"] == pytest.approx(ours.ci_low["ssim-y"], abs=1e-9)
    assert theirs.low["ssim-y"] < theirs.ci_low["ssim-y"]
    assert "but not for the tuning" in " ".join(grown.table().split())
    assert "Intervals allow for the choice of images and, except in SSIM-Y" in said(
        cli("compare", "out", *methods, "--notes")
    )
    assert_verifies("out", "--sample", 4)


@pytest.mark.slow
def test_nothing_uses_a_score_that_only_some_of_its_trials_have(images):
    run(images, ["chroma-blur"], set=BLURS, out="out")
    grown = add("out", scores="psnr-y")
    for words in (
        "table out --select-by psnr-y",
        "table out --by width",
        "rank out --select-by psnr-y",
        "plot out parameters-chroma-blur a.pdf --scores psnr-y",
    ):
        done = cli(*words.split())
        assert done.code == 2 and grown.manifest["command"] in said(done), (words, said(done))
    assert grown.selected(by="width")["psnr-y"].isna().all()
    assert "psnr-y" not in set(grown.summary(by="width").metric)
    assert cli("table", "out", "--by", "width", "--scores", "psnr").code == 0
    assert "Left out: PSNR-Y" in grown.table(metric="ssim")
    grown.trials.loc[grown.selected().index[-1], "psnr-y"] = None
    ob.Run(grown.folder, grown.manifest, grown.trials).save()
    assert "A score that the tables show is missing" in cli("verify", "out", "--sample", 1).out


@pytest.mark.slow
def test_a_run_taken_with_another_gets_the_score_that_it_lacks(images):
    options = {"scores": "psnr,psnr-y", "set": BLURS}
    whole = run(images, ["chroma-blur", "chroma-guided"], **options)
    run(images, ["chroma-blur"], set=BLURS, out="stored")
    forget()
    taken = run(images, ["chroma-guided"], with_runs="stored", scores="psnr,psnr-y", out="taken")
    assert "chroma-blur" in taken.taken and taken.computed < whole.computed
    pd.testing.assert_frame_equal(taken.summary(), whole.summary())
    assert_verifies("taken", "--sample", 2)
    with pytest.raises(ob.InputError, match="scores that can select"):
        run(images, ["tv"], with_runs="taken", select_by="psnr-y")


@pytest.mark.slow
def test_other_programs_and_stored_runs_are_added_too(images):
    run(images, ["chroma-blur"], set={"width": 1}, out="out")
    run(images, ["chroma-blur", "chroma-guided"], set={"width": 2, "ridge": 0.1}, out="other")
    ob.inputs("demo", "noisy", dataset=images, sigmas=[20], quiet=True)
    Path("noisy/index.csv").unlink()
    before = contents("out")
    grown = add("out", results="same=noisy", with_runs="other", scores="psnr-y", out="new")
    assert contents("out") == before
    assert grown.methods == ["noisy", "chroma-blur", "chroma-guided", "same"]
    assert list(grown.taken) == ["chroma-guided"] and list(grown.made_elsewhere) == ["same"]
    assert grown.experiment["methods"]["chroma-blur"] == {"width": [1]}
    assert_verifies("new")


def test_the_recorded_command_keeps_selecting_by_the_same_score(images):
    run(images, ["chroma-blur"], set={"width": 1}, scores="ssim", out="out")
    command = add("out", scores="psnr").manifest["command"]
    assert cli(*shlex.split(command)[1:], "--out", "whole", "--no-report").code == 0
    assert ob.load("whole").experiment == ob.load("out").experiment
    assert ob.load("out").experiment["metric"] == "ssim"


def test_options_that_contradict_the_run_are_refused(images):
    run(images, ["chroma-blur"], set={"width": 1}, out="out")
    shutil.copytree(images, "more")
    ob.write_image("more/d.png", picture(24, 28, 9))
    before = contents("out")
    for flags, error in [
        ("--sigmas 30", "--sigmas contradicts the run out, which has sigmas = 20."),
        ("--noise rgb", "which has noise = opponent"),
        ("--budget 5", "which has no budget"),
        ("--select-by ssim", "which has select_by = psnr"),
        ("--set chroma-blur.width=3", "add --methods chroma-blur --force"),
        ("--dataset more", "has images that the run out lacks (d.png)"),
        ("--dataset embedded", "needs the run's own images"),
        ("--scores psnr-x", "Did you mean 'psnr-y'"),
        ("--out images", "holds other files"),
    ]:
        for dry in ([], ["--dry-run"]):
            done = cli("run", "out", "--methods", "tv", *flags.split(), *dry)
            assert done.code == 2 and error in said(done), (flags, said(done))
    done = cli("run", "out", "--methods", "tv", "--sigmas", 20, "--scores", "psnr-y", "--dry-run")
    assert "up to 3 selected trials" in done.out and "tv " in done.out
    assert contents("out") == before
    write("out/trials.csv", Path("out/trials.csv").read_text().replace(",ok,", ",ok ,", 1))
    assert "Nothing can be added" in cli("run", "out", "--methods", "tv").err


@pytest.mark.slow
def test_a_failure_or_an_interruption_leaves_the_run_whole(black, monkeypatch):
    flat("old", 0.5)
    flat("new", 0.25)
    flat("broken", "1 / 0")
    run(black, ["old"], out="out")
    before = contents("out")
    assert "No trial of broken finished" in cli("run", "out", "--methods", "new,broken").err

    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr(storing.Results, "save_summary", interrupted)
        assert cli("run", "out", "--methods", "new").code == 130
    assert contents("out") == before
    assert add("out", methods="new").computed == 0


@pytest.mark.slow
def test_traces_are_added_alone_and_survive_a_further_method(images):
    first = run(images, ["tv"], set={"weight": 0.1}, limit=1, out="out")
    assert add("out", trace=True).manifest == ob.load("out").manifest == first.manifest
    assert set(add("out", methods="chroma-blur").traces.method) == {"tv"}


@pytest.mark.slow
def test_a_published_run_is_never_written_to():
    folder = published_runs()["synthetic"]
    before = contents(folder)
    grown = add(ob.load("synthetic"), methods="chroma-blur", set={"width": 1})
    assert grown.folder == Path("results/synthetic") and contents(folder) == before
    with pytest.raises(ob.InputError, match="among the published runs"):
        add(folder, scores="psnr-y", out=folder)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run", "run-1.0.0"])
def test_the_runs_of_both_releases_can_be_added_to(name):
    first = ob.load(shutil.copytree(FIXTURES / name, Path("out")))
    with warnings.catch_warnings(action="ignore"):
        grown = add("out", methods="chroma-guided", scores="psnr-y")
    assert grown.folds == first.folds and grown.manifest["versions"] == first.manifest["versions"]
    solved = first.trials[first.trials.method != "noisy"]
    assert len(solved.merge(grown.trials)) == len(solved)
    assert "by other code" in " ".join(grown.table().split())
    assert_verifies("out", "--sample", 4)


def test_a_new_score_that_unsettles_an_earlier_verdict_warns():
    psnrs = {"a": {1: [30.36 + 0.35 * (-1) ** i for i in range(8)]}, "b": {1: [30] * 8}}
    before, after = made_up(psnrs, scores=["psnr"]), made_up(psnrs)
    assert [each.compare("a", "b").verdict[0] for each in (before, after)] == [
        "better",
        "undecided",
    ]
    with pytest.warns(UserWarning, match="1 verdict in the earlier scores changed"):
        addition._warn_of_moved_verdicts(before, after)
    with warnings.catch_warnings(action="error"):
        addition._warn_of_moved_verdicts(after, after)


@pytest.mark.slow
def test_an_outdated_report_is_removed_with_a_warning(black):
    flat("old", 0.5)
    flat("new", 0.125)
    run(black, ["old"], out="results/out")
    write("results/out/report.html", "Only the old method.")
    with pytest.warns(UserWarning, match="were out of date"):
        add("results/out", methods="new")
    assert not Path("results/out/report.html").exists()
    assert "Did you mean 'results/out'?" in cli("table", "results/uot").err
    assert "Name one of: results/out" in cli("table", "results").err
