import base64
import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from helpers import cli, made_up, picture, plug_in, run, self_contained

import opp_bench as ob
from opp_bench.report.figures.examples import Example
from opp_bench.report.html import page as report
from opp_bench.report.html import pairs
from opp_bench.report.html.answer import first_shown
from opp_bench.report.pictures import Pictures
from opp_bench.support.locations import home

COUNTING = "open('calls', 'a').write('.')\ntime.sleep(delay)\nreturn g * k"


def embedded(folder):
    page = (folder / "report.html").read_text()
    return json.loads(re.search('type="application/json">(.*?)</script>', page, re.DOTALL)[1])


def pixels(url):
    return np.asarray(PIL.Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))))[..., :3]


@pytest.mark.slow
def test_a_large_run_shows_a_selection_and_repeats_no_slow_solve(images, monkeypatch):
    ob.write_image(images / "d.png", picture(24, 28, 3))
    self_contained(plug_in("slow", COUNTING, signature="k=0.9, delay=0.51"))
    result = run(images, ["slow"], jobs=2, report=True)
    assert Path("calls").read_text() == "...."
    views, psnr = (
        embedded(result.folder)["views"],
        result.selected().query("method == 'slow'").set_index("image").psnr,
    )
    roles = {view["role"]: view["image"] for view in views}
    assert (roles["best"], roles["worst"], len(roles)) == (psnr.idxmax(), psnr.idxmin(), 3)

    assert (
        cli("export", result.folder, "x.png", "--method", "slow", "--image", views[0]["image"]).code
        == 0
    )
    np.testing.assert_array_equal(
        pixels(embedded(result.folder)["pictures"][views[0]["layers"][2]["picture"]]) / 255,
        ob.read_image("x.png"),
    )

    monkeypatch.setattr(report, "_PAGE_BYTES", 0)
    cli("report", result.folder)
    assert "No picture fits" in (result.folder / "report.html").read_text()


@pytest.mark.slow
def test_a_report_is_remade_with_or_without_the_images(images):
    result = run(images, ["pdvtv"], limit=1)
    shutil.rmtree(home())
    images.rename("moved")
    remade = cli("report", result.folder)
    assert (remade.code, "no longer at hand" in remade.err) == (0, True)
    assert "Selection: oracle" in (result.folder / "report.html").read_text()
    assert embedded(result.folder)["views"] == []
    mistyped = cli("report", result.folder, "--dataset", "movde")
    assert (mistyped.code, "no folder" in mistyped.err) == (2, True)
    compiling = "Compiling a new energy. Its code is kept for later runs.\n"  # its home is gone
    assert cli("report", result.folder, "--dataset", "moved").err == compiling
    assert [layer["name"] for layer in embedded(result.folder)["views"][0]["layers"]] == [
        "clean image",
        "noisy",
        "PDVTV",
    ]


def test_any_trial_can_be_exported(images):
    result = run(images, ["pdvtv"])
    options = ["export", result.folder, "x.npy", "--method", "pdvtv"]
    assert "--image" in cli(*options).err
    assert cli(*options, "--image", "c.png", "--set", "weight=0.001").code == 0
    trial = result.trials.query("image == 'c.png' and method == 'pdvtv'").iloc[0]
    assert ob.score(ob.read_image(images / "c.png"), np.load("x.npy"))["psnr"] == pytest.approx(
        trial.psnr
    )


def test_curves_are_drawn_for_a_trial_that_left_mu_unset(images):
    result = run(images, ["opp1p"], limit=1)
    trial = next(result.selected().query("method == 'opp1p'").itertuples())
    pictures = Pictures(result)
    clean, problem = pictures.problem(trial.image, trial.sigma, 0)
    scene = Example(
        trial.image, "", trial.sigma, clean, False, [(trial._replace(params="{}"), clean)]
    )
    (curve,) = pictures.curves(scene)
    third = ob.restore(problem.observed, "opp1p", trial.sigma, iterations=3)
    assert curve.psnrs[2] == pytest.approx(ob.score(clean, third)["psnr"])


@pytest.mark.slow
def test_the_synthetic_experiment_draws_its_curves():
    result = ob.run("synthetic", sigmas=[20], seeds=[0], jobs=1)
    drawn = {path.stem for path in (result.folder / "figures").glob("*.pdf")}
    assert drawn >= {"convergence", "discs", "colourfulness", "methods"}


@pytest.mark.slow
def test_pictures_of_one_method_say_which_column_they_are(images):
    Path("split.toml").write_text(
        'sigmas = [20]\nby = "weight"\n[methods.tv]\nweight = [0.05, 0.1]'
    )
    result = run(images, ["tv"], experiment="split.toml", report=True)
    names = [layer["name"] for layer in embedded(result.folder)["views"][0]["layers"]]
    assert names[2:] == ["TV weight=0.05", "TV weight=0.1"]


@pytest.mark.slow
def test_the_viewer_shows_the_tables_setting_and_not_the_best(images):
    plug_in("mine", "return g * k", {"k": [0.5, 1]})
    Path("e.toml").write_text(
        'sigmas = 20\nmetric = "dark"\nscores = ["psnr", "dark"]\n[methods.mine]'
    )
    ob.metric("dark", higher_is_better=False)(lambda reference, image: image.mean())
    result = run(images, None, experiment="e.toml", report=True)
    assert embedded(result.folder)["views"][0]["layers"][2]["params"] == "k = 0.5"


def slow_to_solve(images):
    """Return a run of two methods on eight images, whose results were not kept."""
    for seed in range(3, 8):
        ob.write_image(images / f"{seed}.png", picture(24, 28, seed))
    ob.method("darker")(lambda problem: 0.9 * problem.observed)
    result = run(images, ["darker", "chroma-blur"], set={"width": 1})
    shutil.rmtree(home() / "results")
    return ob.load(result.folder)


@pytest.mark.slow
def test_further_pictures_are_the_largest_gaps_that_are_quick_to_solve(images):
    result = slow_to_solve(images)
    result.trials["seconds"] = 2.0  # so two further pairs of solves fit in ten seconds
    pictures = Pictures(result)
    examples = pictures.examples(jobs=1, quiet=True)
    further = pictures.further_examples(examples, jobs=1, quiet=True)
    psnr = result.trials.pivot(index="image", columns="method", values="psnr")
    losses = (psnr["darker"] - psnr["chroma-blur"]).drop([each.image for each in examples])
    assert losses.max() < 0
    assert [each.image for each in further] == list(losses.nsmallest(2).index)


@pytest.mark.slow
def test_the_page_keeps_to_its_size_and_says_what_it_left_out(images, monkeypatch):
    result = slow_to_solve(images)
    pictures = Pictures(result)
    examples = pictures.examples(jobs=1, quiet=True)
    examples += pictures.further_examples(examples, jobs=1, quiet=True)
    monkeypatch.setattr(pairs, "_MOST_NUMBERS", 3 * 3 * 3 * 6)  # rules, scores, methods, images
    whole = report.page(result, dict, examples, "", pictures.shown_head_to_head())
    assert "holds every image" in whole and "Only the first 6 of 8 images fit" in whole
    monkeypatch.setattr(report, "_PAGE_BYTES", limit := len(whole.encode()) - 1)
    cut = report.page(result, dict, examples, "", pictures.shown_head_to_head())
    assert len(cut.encode()) <= limit and "did not fit" in cut


def test_the_viewer_opens_on_the_users_method_with_the_best_and_the_nearest_other():
    psnrs = {"best": 30, "second": 29, "near": 25, "mine": 24, "last": 20}
    runs = [made_up({name: {1: [psnr, psnr + 1]} for name, psnr in psnrs.items()}) for _ in "ab"]
    runs[1].manifest["methods"]["mine"]["plug_in"] = "methods/mine.py"
    assert list(map(first_shown, runs)) == [["best", "second"], ["mine", "best", "near"]]
