"""Training tiny models: what is learned, resuming, and the guards."""

import getpass
import itertools
import json
import re
import shlex
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, photo, run, said, start, wait_for, write

import opp_bench as ob
from opp_bench.plugins.weights import read_weights
from opp_bench.training import loop
from opp_bench.training.gradients import NOT_FINITE, UNCONVERGED, Gradient
from opp_bench.training.state import State

pytest.importorskip("torch", reason="needs the extra `learned`")

TINY = {"dataset": "photos", "noise": "rgb", "sigmas": [25], "patch": 12, "batch": 2, "jobs": 1}
TINY |= {"validation_patches": 2, "quiet": True}
FLAGS = shlex.split("--dataset photos --noise rgb --patch 12 --batch 2 --validation-patches 2")
WEIGHT = "weight=ob.Learned(0.01, positive=True)"
SMOOTH_TV = "weight * ob.norms.charbonnier(ob.Differences(1), 0.02)"


def declare(body=SMOOTH_TV, signature=WEIGHT, keywords="", head=""):
    """Write the regularizer `tiny`, whose function returns `body`."""
    text = f"import numpy as np\nimport opp_bench as ob\n{head}\n"
    text += f"@ob.regularizer('tiny', {keywords})\ndef tiny({signature}):\n    return {body}\n"
    write("methods/tiny.py", text)


def train(**options):
    return ob.train("tiny", **TINY | options)


@pytest.fixture(autouse=True)
def photos(request, workspace, monkeypatch):
    for index in range(4):
        ob.write_image(f"photos/{index}.png", photo(index, 32))
    declare()
    if "pictures" not in request.node.name:  # drawing takes longer than these trainings
        monkeypatch.setattr("opp_bench.training.figures.curves", lambda *_: b"")


@pytest.mark.slow
def test_the_learned_weight_is_near_the_best_one_for_the_minimiser():
    trained = train(steps=40, rate=0.3, patch=24, validation_patches=4)
    clean = [photo(index, 32) for index in range(4)]

    def score(**params):
        noisy = [ob.add_noise(each, 25, noise="rgb") for each in clean]
        restored = [ob.restore(each, "tiny", 25, **params) for each in noisy]
        return np.mean([ob.score(*pair)["psnr"] for pair in zip(clean, restored, strict=True)])

    grid = [score(weight=each) for each in np.geomspace(0.01, 0.4, 12)]
    assert grid[0] + 4 < max(grid) < score() + 0.15
    assert trained.weights == Path("methods/tiny.npz").absolute()


@pytest.mark.slow
def test_a_mixed_recipe_its_log_its_record_and_its_pictures(workspace):
    signature = f"taps=ob.Learned([[[-1, 1], [0, 0]], [[-1, 0], [1, 0]]]), {WEIGHT}, corner=0.1"
    declare("weight * ob.norms.charbonnier(ob.Stencil(taps), corner)", signature, "tolerance=0.003")
    np.savetxt(write("recipes/kernel.txt", ""), np.ones((3, 3)) / 9)
    recipe = f"""
    dataset = '{workspace / "photos"}'
    patch = "12x16"
    minutes = 100
    batch = 4
    validation-patches = 2
    noise = "rgb"
    shrink_share = 0.5
    recolour_share = 0.5
    [[problems]]
    share = 2
    sigmas = {{ log = [10, 40] }}
    [[problems]]
    grey = true
    [[problems]]
    name = "box"
    kernel = ["kernel.txt", '{workspace / "recipes" / "kernel.txt"}']
    """
    write("recipes/mix.toml", recipe)
    flags = "--recipe", "recipes/mix.toml", "--steps", 3, "--set", "corner=0.05"
    done = cli("train", "tiny", *flags, "--out", workspace / "mixed.npz")
    assert done.code == 0, done.err
    assert "rgb: clipped rgb noise, σ = 10 to 40; 50% of the patches" in done.err
    line = (
        r"step +3  0:00:\d\d  [\d.]+ dB \(rgb [\d.]+, grey [\d.]+, box [\d.]+\)  \d+ iterations, 0%"
    )
    assert re.search(line, done.err)
    assert "--set tiny.corner=0.05 --set tiny.weights=mixed.npz" in done.out

    with np.load("mixed.npz", allow_pickle=False) as file:
        text, taps = file["opp-bench-record"].item().decode(), file["taps"]
    assert taps.shape == (2, 2, 2) and str(workspace.parent) not in text
    assert not re.search(rf"\b{re.escape(getpass.getuser())}\b", text)
    (training,) = json.loads(text)["trainings"]
    assert training["command"] == (
        "opp-bench train tiny --steps 3 --recipe recipes/mix.toml --out mixed.npz --set corner=0.05"
    )
    assert training["recipe"]["problems"][2]["kernel"] == ["kernel.txt", "kernel.txt"]
    curves = pd.read_csv("mixed-training/curves.csv")
    assert training["score"] == pytest.approx(curves.score.max())
    weighted = curves["score rgb"] / 2 + (curves["score grey"] + curves["score box"]) / 4
    assert np.allclose(curves.score, weighted)
    names = sorted(path.name for path in Path("mixed-training").iterdir())
    assert names == ["curves.csv", "curves.png", "filters.png"]
    assert all(ob.read_image(f"mixed-training/{name}").std() > 0.03 for name in names[1:])

    with pytest.warns(UserWarning, match="trained with corner = 0.05, but runs with its"):
        run("photos", "tiny", set={"weights": "mixed.npz"}, dry_run=True)


def test_a_seed_repeats_whatever_the_threads_and_keeps_the_validation_patches():
    one, two, other = (
        train(steps=3, batch=4, jobs=jobs, seed=seed, out=f"{jobs}{seed}.npz")
        for jobs, seed in ((1, 0), (3, 0), (1, 1))
    )
    assert one.values == two.values != other.values
    assert one.record["start_score"] == other.record["start_score"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_it_resumes_after_a_kill_with_the_same_result(monkeypatch):
    head = """
import itertools, os, time
calls = itertools.count()
def held():
    count = next(calls)
    if "HOLD" in os.environ and count in (30, 40):  # first until a checkpoint is due
        open(f"held-{count}", "w").close()
        time.sleep(2.1 if count == 30 else 600)
    return 1
"""
    declare(f"held() * {SMOOTH_TV}", head=head)
    arguments = "train", "tiny", *FLAGS, "--steps", 24, "--rate", 0.2, "--jobs", 1
    monkeypatch.setenv("HOLD", "1")
    process = start(*arguments)
    try:
        wait_for(lambda: Path("held-40").exists() or process.poll() is not None)
    finally:
        process.kill()
    assert process.wait() == -signal.SIGKILL, process.communicate()
    monkeypatch.delenv("HOLD")
    (checkpoint,) = Path("results/training/tiny").glob("checkpoint-*")
    step = State.load(checkpoint).step
    assert 10 < step < 20 and not Path("methods/tiny.npz").exists()
    assert read_weights(checkpoint.with_name("best-so-far.npz")).values["weight"] > 0.01

    assert f"Resuming at step {step}," in cli(*arguments).err
    assert "Resuming" not in cli(*arguments, "--out", "whole.npz").err
    resumed, whole = (read_weights(Path(each)) for each in ("methods/tiny.npz", "whole.npz"))
    assert resumed.checksum == whole.checksum and not checkpoint.exists()
    tables = (pd.read_csv(f"{each}/curves.csv") for each in (checkpoint.parent, "whole-training"))
    pd.testing.assert_frame_equal(*(t.drop(columns="seconds") for t in tables), check_exact=True)


def test_minutes_follow_the_clock_and_say_so():
    done = cli("train", "tiny", *FLAGS, "--minutes", 0.01)
    training = read_weights(Path("methods/tiny.npz")).record.trainings[0]
    assert "The schedule follows the clock" in done.err
    assert training.seconds >= 0.6 and f"for {training.steps} step" in done.out


def test_earlier_weights_are_kept_and_provenance_accumulates():
    declare(f"share * {SMOOTH_TV}", f"{WEIGHT}, share=ob.Learned(1.0)")
    first = train(steps=2)
    content = first.weights.read_bytes()
    assert train(steps=2).weights.read_bytes() == content  # it had finished
    assert not (first.folder / "earlier").exists()

    for index in range(2):
        ob.write_image(f"more/{index}.png", photo(index + 4, 32))
    with pytest.warns(
        UserWarning, match="earlier weights are now in results.training.tiny.earlier"
    ):
        second = train(steps=2, dataset="more", start=first, only="share")
    assert (first.folder / "earlier" / "1" / "tiny.npz").read_bytes() == content
    assert second.values["weight"] == first.values["weight"] > 0.01
    assert second.values["share"] > first.values["share"] > 1
    record = read_weights(second.weights).record
    assert [each.dataset for each in record.trainings] == ["photos", "more"]
    assert len(record.images) == 6


@pytest.mark.parametrize("pause", [0, 1000])
def test_a_running_training_shows_its_own_curves(pause, monkeypatch):
    folder, seen = Path("results/training/tiny"), []
    write(folder / "curves-so-far.png", "left by another training")

    def look(*_):
        steps = list(pd.read_csv(folder / "curves-so-far.csv").step)
        seen.append((steps, (folder / "curves-so-far.png").exists()))

    monkeypatch.setattr("opp_bench.training.running_curves._SECONDS_PER_PICTURE", pause)
    monkeypatch.setattr(loop.Log, "say_row", look)
    train(steps=2)
    assert seen == [([0], False), ([0, 2], not pause)]
    assert not list(folder.glob("*so-far*"))


def test_a_built_in_method_is_trained_into_the_users_folder(monkeypatch):
    shipped = train(steps=1).weights
    content = shipped.read_bytes()
    monkeypatch.setattr("opp_bench.support.declarations.Declaration.is_built_in", True)
    own = train(steps=2)
    assert own.weights == Path("weights/tiny.npz").absolute()
    assert re.search(r"--set '?tiny\.weights=weights.tiny\.npz", str(own))
    with pytest.raises(ob.InputError, match="holds shipped weights"):
        train(steps=2, out=shipped)
    assert shipped.read_bytes() == content


def test_a_flag_that_some_problems_override_is_reported():
    write("some.toml", "[[problems]]\n[[problems]]\nsigmas = 20")
    with pytest.warns(UserWarning, match="--sigmas does not apply .* own sigmas: number 2\\."):
        train(steps=2, recipe="some.toml")


def test_an_unused_parameter_is_named():
    declare(signature=f"{WEIGHT}, spare=ob.Learned([1.0, 2.0])")
    with pytest.warns(UserWarning, match="got no gradient for spare, which"):
        assert train(steps=2).values["spare"].tolist() == [1, 2]


def test_a_smoothed_term_is_reported():
    declare("weight * ob.norms.l1(ob.Differences(1))", "weight=ob.Learned(0.3, positive=True)")
    trained = train(steps=2)
    assert trained.record["smoothed"] and "gradients are those of a smoothed energy" in str(trained)
    done = cli("train", "tiny", *FLAGS, "--sigmas", 25, "--steps", 2, "--jobs", 1, "--out", "a.npz")
    assert (done.err + done.out).count("A term is not smooth") == 1
    declare()
    assert not train(steps=1, out="smooth.npz").record["smoothed"]


@pytest.mark.filterwarnings("ignore:No step improved")
def test_weights_that_rely_on_an_early_stop_are_reported():
    body = "weight * ob.norms.charbonnier(ob.Differences(1), 0.001)"
    declare(body, "weight=ob.Learned(0.5, positive=True)", "tolerance=lambda p: p.sigma / 100")
    with pytest.warns(UserWarning, match="stops short of its minimiser"):
        assert abs(train(steps=1).record["tighter_change"]) > 0.03
    assert abs(train(steps=1, set={"tolerance": 1e-3}, out="a.npz").record["tighter_change"]) < 0.03


@pytest.mark.filterwarnings("ignore:No step improved")
def test_an_early_stop_at_high_noise_levels_alone_is_reported_with_those_levels():
    body = "weight * ob.norms.charbonnier(ob.Differences(1), 0.001)"
    tolerance = "tolerance=lambda p: 1 if p.sigma > 20 else 1e-3"
    declare(body, "weight=ob.Learned(0.5, positive=True)", tolerance)
    with pytest.warns(UserWarning, match=r"score by \S+ dB for rgb at σ = 25, so"):
        train(steps=1, sigmas=[10, 25])


def test_solves_that_never_converge_stop_the_training():
    flags = "--steps", 99, "--set", "max_iterations=1", "--tolerance", 1e-9
    declare(signature="weight=ob.Learned(0.5, positive=True)")
    done = cli("train", "tiny", *FLAGS, *flags)
    assert done.code == 2 and not Path("methods/tiny.npz").exists()
    assert "stopped at step 7: 14 of the last 14 patches gave no gradient" in said(done)
    assert "did not converge" in done.err and "--set max_iterations=N" in done.err
    assert "At the start, 100% of the validation solves did not converge" in said(done)


@pytest.mark.parametrize("limit", [0.03, 0.0100001])
def test_failing_solves_send_it_back_with_a_smaller_rate(limit, monkeypatch):
    """Beyond `limit`, solves fail. Their gradient always asks for a larger weight."""

    def differentiate(_, example, values):
        if values["weight"] > limit:
            return Gradient(fault=UNCONVERGED)
        return Gradient(np.array([-1.0]), 20.0)

    monkeypatch.setattr(loop.Differentiator, "__call__", differentiate)
    monkeypatch.setattr(loop, "_PATCHES_PER_VALIDATION_PATCH", 1000)
    if limit < 0.02:
        with pytest.raises(ob.InputError, match="Halving the rate 4 times did not help"):
            train(steps=60, rate=0.1, batch=8)
    else:
        trained = train(steps=60, rate=0.1, batch=8)
        assert trained.record["setbacks"] == 1 and trained.record["skipped_patches"] == 16
        assert 0.01 < trained.values["weight"] < limit


def test_a_training_that_stalls_keeps_what_it_had_gained(monkeypatch):
    calls = itertools.count()

    def differentiate(*_):
        return Gradient(np.array([-1.0]), 20.0) if next(calls) < 16 else Gradient(fault=NOT_FINITE)

    monkeypatch.setattr(loop.Differentiator, "__call__", differentiate)
    with pytest.raises(ob.InputError, match=r"not finite.*a division at 0.*for --start") as error:
        train(steps=60, rate=0.1)
    kept = re.search(r"are in (.*), for --start", str(error.value))[1]
    assert read_weights(Path(kept)).values["weight"] > 0.011


def test_the_best_weights_are_kept_and_not_the_last(monkeypatch):
    always_more = Gradient(np.array([-1.0]), 20.0)
    monkeypatch.setattr(loop.Differentiator, "__call__", lambda *_: always_more)
    trained = train(steps=28, rate=0.5)
    scores = pd.read_csv(trained.folder / "curves.csv").score
    assert trained.score == pytest.approx(scores.max()) and trained.score > scores.iloc[-1] + 1
    assert 0.02 < trained.values["weight"] < 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("tv --dataset photos", "tv has nothing to train"),
        ("tiny", "Give --dataset"),
        ("tiny --dataset absent", "is not a data set"),
        ("tiny --dataset photos --limit 1 --patch 8", "at least two scenes"),
        ("tiny --dataset photos", "No image is as large as a patch of 48x48"),
        ("tiny --dataset photos --steps 2 --minutes 1", "Give only one"),
        ("tiny --dataset photos --steps 0", "steps: it should be greater than or equal to 1"),
        ("tiny --dataset photos --patch 3", "of at least 8 pixels"),
        ("tiny --dataset photos --shrink-share 2", "shrink_share: it should be less than"),
        ("tiny --dataset photos --jobs 0", "jobs is a whole number from 1"),
        ("tiny --dataset photos --only wieght", "Did you mean 'weight'"),
        ("tiny --dataset photos --set weight=0.1", "Nothing of tiny is left to learn"),
        ("tiny --dataset photos --set weights=a.npz", "give it with --start"),
        ("tiny --dataset photos --start absent.npz", "no weights file absent.npz"),
        ("tiny --dataset photos --start results/training/tiny/best-so-far.npz", "Copy that file"),
        ("tiny --dataset photos --out photos", "end it with .npz"),
        ("tiny --dataset photos --out photos/0.png/a.npz", "Cannot write into"),
        ("tiny --dataset photos --patch 8 --sigmas log:0,5", "must be above 0"),
        ("tiny --dataset photos --patch 8 --sigmas 300", "from 0 to 255"),
        ("tiny --dataset photos --patch 8 --noise gaus", "Unknown noise"),
        ("tiny --dataset photos --patch 8 --kernel motion:31,0", "8x8 pixels (--patch) cannot"),
        ("tiny --dataset photos --patch 8 --device abacus", "cannot use the device 'abacus'"),
        ("tiny --recipe misspelt.toml", "unknown key 'sigmaz'. Did you mean 'sigmas'"),
        ("tiny --recipe own.toml --sigmas 5", "has its own sigmas. Drop --sigmas"),
    ],
)
def test_bad_input(arguments, message):
    write("misspelt.toml", "dataset = 'photos'\n[[problems]]\nsigmaz = 5")
    write("own.toml", "dataset = 'photos'\n[[problems]]\nsigmas = 5")
    done = cli("train", *arguments.split())
    assert done.code == 2 and message in said(done)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("weight / 0", "tiny failed with ZeroDivisionError"),
        ("weight", "fails at its start: Expected a regularizer"),
        (f"weight.hex() and {SMOOTH_TV}", r"cannot be differentiated: .*tiny\.py, line"),
    ],
)
def test_a_faulty_function_is_named(body, message):
    declare(body)
    with warnings.catch_warnings(action="error"), pytest.raises(ob.InputError, match=message):
        train(steps=1)
