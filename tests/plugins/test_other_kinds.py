"""Scores, noises and operators of a user's own: found, cached and judged as methods are."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import (
    THREE_KINDS,
    cli,
    made_up,
    plug_in,
    run,
    script,
    self_contained,
    three_kinds,
    write,
)

import opp_bench as ob
from opp_bench.support.locations import home


def metric(body, name="mine", options="higher_is_better=False"):
    head = f"import numpy as np, opp_bench as ob\n@ob.metric({name!r}, {options})"
    write("methods/score.py", f"{head}\ndef score(reference, image):\n    return {body}\n")


def solves():
    return len(Path("solves").read_text())


@pytest.fixture
def flat():
    """A method that gives a flat image of the value k, and counts its calls."""
    body = "open('solves', 'a').write('.')\nreturn np.full(problem.shape, k)"
    self_contained(plug_in("flat", body, {"k": [0.25, 0.5]}))


@pytest.mark.slow
def test_one_short_file_adds_all_three(images):
    assert len(three_kinds().read_text().splitlines()) < 30
    result = run(images, report=True, jobs=2, **THREE_KINDS)
    assert result.failures.empty and result.manifest["workers"] == 2
    chosen = result.selected(metric="mae").query("image == 'a.png'").set_index("method")
    assert chosen.mae["pdvtv"] < chosen.mae["noisy"]
    options = ["--method", "pdvtv", "--image", "a.png", "--set", "weight=0.02"]
    assert cli("export", result.folder, "out.npy", *options).code == 0
    error = np.abs(np.load("out.npy") - ob.read_image(images / "a.png")).mean()
    assert chosen.mae["pdvtv"] == pytest.approx(error, abs=1e-6)
    assert set(pd.read_csv(result.folder / "summary.csv").metric) == {"psnr", "mae"}
    page = (result.folder / "report.html").read_text("utf-8")
    assert "speckle noise" in page and "half-width" in page and "mae 0.0" in page
    assert cli("verify", result.folder, "--sample", 3, "--jobs", 1).code == 0
    # The run folder knows the score without the file that declared it.
    shutil.rmtree("methods")
    compared = ob.load(result.folder).compare("pdvtv", "noisy").set_index("metric")
    assert compared.wins["mae"] == 3 and compared.difference["mae"] < 0
    assert "mae: The mean absolute error." in cli("table", result.folder).out


@pytest.mark.slow
def test_a_new_score_or_border_needs_no_new_solve(black, flat):
    run(black, ["flat"])
    for factor in (1, 3):
        metric(f"{factor} * image.mean() * np.load('gain.npy')")
        for gain in (1, 2):
            np.save("gain.npy", gain)
            result = run(black, ["flat"], scores="psnr,mine", out="same")
            assert list(result.trials.mine[1:]) == [0.25 * factor * gain, 0.5 * factor * gain]
    assert run(black, ["flat"], border=2, quantise=True).trials.psnr[1] == pytest.approx(
        -20 * np.log10(64 / 255), abs=1e-5
    )
    assert (solves(), result.computed) == (2, 0)
    shutil.rmtree(home() / "results")
    assert run(black, ["flat"], scores="mine").computed == 0
    assert run(black, ["flat"], scores="mine,psnr-y").computed == 3
    assert solves() == 4


def test_a_score_that_fails_is_named_and_loses_no_result(black, flat):
    metric("np.nan if image.min() > 0.4 else 1 / 0")
    statuses = run(black, ["flat"], scores="mine").trials.status
    assert statuses[1].startswith("failed: the score mine: ZeroDivisionError")
    assert statuses[2] == "failed: the score mine: mine returned NaN"
    metric("5000 + image.mean()", options="higher_is_better=True")
    result = run(black, ["flat"], scores="mine")
    assert (list(result.selected().mine[1:]), solves()) == ([5000.5], 2)


def test_a_search_tunes_by_the_new_score(images):
    plug_in("flat", "return np.full(problem.shape, k)", {"k": {"linear": [0.1, 0.9]}}, "k=0.5")
    metric("1e-5 * (image.mean() - 0.7) ** 2", options="higher_is_better=False, digits=9")
    result = run(images, ["flat"], scores="mine", budget=8, limit=2)
    assert result.summary().query("method == 'flat'")["mean"].item() < 1e-8


def test_verdicts_follow_a_scores_own_direction_and_margin():
    result = made_up({"a": {0: [30] * 6}, "b": {0: [30] * 6}})
    result.trials["cost"] = np.repeat([5.0, 7.0], 6) + np.arange(12) % 5 / 100
    result.manifest["experiment"]["scores"] = ["cost"]
    details = {"label": "Cost_$", "higher_is_better": False, "digits": 1, "margin": 1}
    result.manifest["scores"] = {"cost": details}
    assert list(result.compare("a", "b", metric="cost").verdict) == ["better"]
    assert list(result.compare("a", "b", metric="cost", margins={"COST": 3}).verdict) == ["same"]
    assert list(result.ranking(metric="cost").method) == ["a", "b"]
    assert r"Cost\_\$ & \textbf{5.0" in result.table(metric="cost", format="latex")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["noise", "operator"])
def test_what_a_noise_or_operator_reads_decides_the_cache(black, kind):
    ob.write_image(black / "black.png", np.ones((16, 16, 3)))
    uses = {
        "noise": "ob.noise('dim')(lambda image, sigma, rng: dim(image))",
        "operator": "ob.operator('dim')(lambda shape: ob.LinearMap(dim, dim))",
    }
    dim = "def dim(x):\n    import _gain\n    return x * _gain.GAIN"
    write("methods/dim.py", f"import opp_bench as ob\n{dim}\n{uses[kind]}")
    for gain, computed in ((0.5, 2), (0.5, 0), (0.75, 2)):
        write("methods/_gain.py", f"GAIN = {gain}")
        result = run(black, ["pdvtv"], sigmas=[0], set={"weight": 0.1}, **{kind: "dim"})
        assert (result.computed, len(result.failures)) == (computed, 0)
        assert result.trials.psnr[0] == pytest.approx(-20 * np.log10(1 - gain), abs=1e-4)


@pytest.mark.slow
def test_a_script_may_declare_them(images):
    text = three_kinds().read_text()
    shutil.rmtree("methods")
    options = "scores=['psnr', mae], noise=speckle, operator=half_width, set={'weight': 0.02}"
    call = f"ob.run(dataset='images', methods='pdvtv', limit=1, report=False, jobs=1, {options})"
    assert script(f"{text}\nprint(*{call}.trials.status)") == "ok ok ok ok"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "function", "message"),
    [
        ("noise", "lambda x, s, rng: x + np.random.rand() / 9", "differs between two calls"),
        ("noise", "lambda x, s, rng: x + s * rng.normal(size=x.shape)", "divide it by 255"),
        ("operator", "lambda shape: ob.LinearMap(np.flipud, np.fliplr)", "correct the adjoint"),
        (
            "operator",
            "lambda shape: ob.LinearMap(*[lambda x, m=np.random.rand(*shape): m * x] * 2)",
            "differs between two calls",
        ),
    ],
)
def test_a_faulty_noise_or_operator_gives_no_number(black, kind, function, message):
    write("methods/bad.py", f"import numpy as np, opp_bench as ob\nob.{kind}('bad')({function})")
    checked = cli("check", "bad")
    assert checked.code == 1 and message in checked.out
    result = run(black, ["pdvtv"], set={"weight": 0.1}, **{kind: "bad"})
    assert result.trials.status.str.contains(message).all()


@pytest.mark.slow
def test_clipping_may_not_spoil_what_an_operator_gives(images):
    declaration = "ob.operator('minus')(lambda shape: ob.LinearMap(np.negative, np.negative))"
    write("methods/minus.py", f"import numpy as np, opp_bench as ob\n{declaration}")
    options = {"operator": "minus", "set": {"weight": 0.001}, "limit": 1, "sigmas": [0]}
    assert "use --no-clip" in run(images, ["pdvtv"], **options).trials.status[1]
    assert run(images, ["pdvtv"], clip=False, **options).trials.psnr[1] > 45


@pytest.mark.parametrize("kind", ["metric", "noise", "operator"])
def test_new_and_check(kind):
    assert f"opp-bench check my-{kind}" in cli("new", f"my-{kind}", f"--{kind}").out
    checked = cli("check", f"my-{kind}")
    assert checked.code == 0 and checked.out.count("ok ") >= 3
    assert f"my-{kind}" in cli("list").out


def test_check_finds_a_wrong_direction_and_passes_ours():
    metric("abs(reference - image).mean()", options="higher_is_better=True")
    assert "FAIL  direction" in cli("check", "mine").out
    ours = "psnr ssim ciede2000 psnr-y ssim-y ms-ssim fsimc scielab opponent lightness rgb impulse "
    ours += (
        "jpeg correlated poisson-gaussian blur circular-blur mask missing-pixels bayer downscale"
    )
    assert {name: cli("check", name).code for name in ours.split()} == dict.fromkeys(
        ours.split(), 0
    )


@pytest.mark.parametrize(
    ("name", "message"), [("PSNR", "Two scores are named"), ("seconds", "another column")]
)
def test_a_score_cannot_take_a_name_that_is_in_use(images, name, message):
    metric("0", name)
    done = cli("run", "--dataset", images, "--scores", name)
    assert done.code == 2 and message in done.err
