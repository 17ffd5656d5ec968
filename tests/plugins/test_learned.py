"""Using a regularizer with `Learned` parameters and its weights file, which needs no PyTorch."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import LEARNED, cli, picture, run, said, script, write, write_weights

import opp_bench as ob
from opp_bench.plugins import weights as weights_files
from opp_bench.support.array_files import packed

FIXTURE = Path(__file__).parents[1] / "fixtures" / "weights-1" / "tiny.npz"
STEP = [[0.0, 1.0]]


@pytest.fixture(autouse=True)
def tiny(workspace):
    write("methods/tiny.py", LEARNED)


def lower_side(**params):
    """The darker pixel of a restored step, which equals the weight of the total variation."""
    return round(float(ob.restore(STEP, "tiny", 20, **params)[0, 0, 0]), 2)


def psnrs(result):
    return list(result.trials.psnr[result.trials.method == "tiny"])


def test_values_come_from_the_file_unless_they_are_set():
    write_weights("methods/tiny.npz", 0.2)
    write_weights("other.npz", 0.3)
    assert lower_side() == 0.2
    assert lower_side(weight=0.05) == 0.05
    assert lower_side(weights=Path("other.npz")) == 0.3
    assert lower_side(weights="start") == 0.1
    write_weights("methods/tiny.npz", 0.4)
    assert lower_side() == 0.4
    with pytest.raises(ob.InputError, match=r"tiny\.taps is a learned array"):
        lower_side(taps=[[1, -1]])


def test_restore_names_the_weights(images):
    arguments = "restore", images / "a.png", "out.png", "--method", "tiny", "--sigma", 20
    assert "has not been trained" in cli(*arguments).err
    write_weights("other.npz", 0.3)
    assert "Weights: other.npz (" in said(cli(*arguments, "--set", "weights=other.npz"))


def test_the_file_is_read_once(monkeypatch):
    write_weights("methods/tiny.npz", 0.2)
    assert lower_side() == 0.2
    monkeypatch.setattr(weights_files, "unpacked", None)
    assert lower_side() == 0.2


def test_an_untrained_method_is_refused_or_marked(images):
    done = cli("run", "--methods", "tiny", "--dataset", images)
    assert done.code == 2 and "tiny has not been trained" in done.err
    assert "opp-bench train tiny" in done.err and not Path("results").exists()
    table = run(images, "tiny", set={"weights": "start"}).table()
    assert "tiny ran with its untrained starting values" in " ".join(str(table).split())
    assert "It learns 3 numbers, and has not been trained." in said(cli("list"))


def test_a_table_says_which_weights_gave_its_scores(images):
    write_weights("bad.npz", 5.0, taps=[[1, 1]])
    write_weights("good.npz", 0.03)
    result = run(images, "tiny", set={"weights": ["bad.npz", "good.npz"]})
    text = " ".join(str(result.table()).split())
    assert re.search(r"also tried with the weights bad.npz \(\w+\), which gave none", text)
    assert re.search(r"tiny has the weights good.npz \(\w+\)\.", text)
    text = said(cli("table", result.folder, "--by", "weights"))
    assert "tiny weights=bad.npz has the weights bad.npz" in text and "gave none" not in text


def test_untrained_values_are_a_warning_only_where_they_gave_scores(images):
    write_weights("weak.npz", 0.001)
    result = run(images, "tiny", set={"weights": ["weak.npz", "start"]}, sigmas=[1, 60])
    text = " ".join(str(result.table()).split())
    assert "Warning: tiny ran with its untrained starting values for 3 of its 6 results" in text
    text = said(cli("table", result.folder, "--sigmas", 1))
    assert "untrained starting values, which gave none" in text and "tiny ran with" not in text


BLUR = {"kernel": ["motion:9,0"], "noise": "rgb"}


@pytest.mark.parametrize(
    ("recipes", "options", "expected"),
    [
        ([BLUR], {"noise": "rgb"}, ["for deblurring, and not for denoising"]),
        ([{}], {"noise": "rgb"}, ["with opponent noise, and not with rgb noise"]),
        ([{}], {"sigmas": [3, 4, 75]}, ["for denoising at σ = 5 to 50, and not near σ = 3"]),
        (
            [{"sigmas": 5, "problems": [{"operator": "downscale scale=2", "sigmas": 20}, {}]}],
            {},
            ["for denoising at σ = 5, and not near σ = 20"],
        ),
        ([{"sigmas": [15], "noise": {"name": "Opponent"}}, BLUR], {}, []),
        ([{}], {"grey": True}, []),
        ([{"operator": "somebody-elses"}], {}, []),
    ],
    ids=["task", "noise", "sigma", "sigma-of-the-task", "earlier", "grey", "unknown"],
)
def test_a_table_says_if_weights_were_trained_for_something_else(
    images, recipes, options, expected
):
    fixture = weights_files.read_weights(FIXTURE)
    trainings = [fixture.record.trainings[0].model_copy(update={"recipe": r}) for r in recipes]
    changed = weights_files.Weights(fixture.arrays, weights_files.Record(trainings=trainings))
    Path("methods/tiny.npz").write_bytes(changed.as_bytes())
    text = " ".join(str(run(images, "tiny", limit=1, **options).table()).split())
    assert re.findall(r"The weights tiny.npz of tiny were trained (.*?)\.", text) == expected


def test_check_works_before_training_and_tests_the_weights():
    done = cli("check", "tiny")
    assert done.code == 0 and "has not been trained" in done.out
    write_weights("methods/tiny.npz", 0.2, taps=np.ones((2, 2)))
    done = cli("check", "tiny")
    assert done.code == 1 and done.out.count("FAIL") == 1
    assert "taps has the shape (2, 2) there, and (1, 2) here. Train it again" in done.out


@pytest.mark.slow
def test_new_weights_invalidate_the_cache_and_are_recorded(images):
    write_weights("methods/tiny.npz", 0.02)
    first = run(images, "tiny")
    assert run(images, "tiny").computed == 0
    write_weights("methods/tiny.npz", 0.2)
    with pytest.warns(UserWarning, match="the earlier results are now in"):
        second = run(images, "tiny")
    assert second.computed == 3 and psnrs(first) != psnrs(second)
    (old,), (new,) = (each.manifest["methods"]["tiny"]["weights"] for each in (first, second))
    assert old["file"] == new["file"] == "tiny.npz" and old["checksum"] != new["checksum"]
    assert f"the weights tiny.npz ({new['checksum'][:8]})" in " ".join(str(second.table()).split())
    searched = run(images, "tiny", set={"weight": [0.02, 0.2]})
    assert sorted(psnrs(searched)) == sorted(psnrs(first) + psnrs(second))


@pytest.mark.slow
def test_stored_trials_stand_for_a_built_in_method_only_with_its_weights(images, monkeypatch):
    monkeypatch.setattr("opp_bench.support.declarations.Declaration.is_built_in", True)
    write_weights("methods/tiny.npz", 0.02)
    stored = run(images, "tiny", out="stored")
    assert "tiny" in run(images, "tiny", with_runs="stored", out="same").taken
    write_weights("methods/tiny.npz", 0.2)
    with pytest.warns(UserWarning, match="tiny has other weights than it had in"):
        again = run(images, "tiny", with_runs="stored", out="other")
    assert not again.taken and psnrs(again) != psnrs(stored)
    assert "tiny has other weights now" in cli("verify", "stored").out


@pytest.mark.slow
@pytest.mark.parametrize("grey", [False, True])
def test_the_first_format_solves_without_pytorch_and_marks_its_images_by_pixels(grey):
    """The file was written by `opp-bench train`, from `picture(24, 28, seed)` for 0, 1 and 2."""
    shutil.copy(FIXTURE, "methods")
    for name, seed in (("a", 7), ("renamed", 0), ("held-out", 1), ("third", 2)):
        ob.write_image(f"scored/{name}.tif", picture(24, 28, seed))
    marked = run("scored", "tiny", grey=grey).trained_on["tiny"]
    assert sorted(marked) == ["held-out.tif", "renamed.tif", "third.tif"]
    if not grey:
        code = f"import sys, opp_bench as ob\nimage = ob.restore({STEP}, 'tiny', 20)\n"
        assert (
            script(code + "print(f'{image[0, 0, 0]:.2f}', 'torch' in sys.modules)") == "0.04 False"
        )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is damaged, or is not a weights file"),
        (FIXTURE.read_bytes()[:-40], "is damaged"),
        (packed({"weight": np.nan}, {"format": 1}), "is damaged"),
        (packed({}, {"format": 2, "trainings": 0}), "has the weights format 2.*Upgrade"),
        (packed({"weight": 1.0}, {"format": 1}), "it has no values for taps"),
        (packed({"weight": 1.0, "taps": [[1.0, 2]], "old": 1.0}, {"format": 1}), "values for old"),
        (packed({"weight": -1.0, "taps": [[1.0, 2]]}, {"format": 1}), "is declared positive"),
        (packed({"k": 1.0}, {"format": 1, "method": "foe"}), "weights of the method foe, and"),
        (packed({"k": 1.0}, {"format": 1, "method": "Tiny"}), "Train it again"),
    ],
    ids=["empty", "cut", "nan", "later", "lacking", "extra", "negative", "foreign", "own"],
)
def test_a_bad_weights_file_is_refused(content, message):
    Path("methods/tiny.npz").write_bytes(content)
    with pytest.raises(ob.InputError, match=message):
        lower_side()


def test_bad_declarations_are_refused():
    for arguments in (["a"], [[]], [np.inf], [[1, 0], True], [1, False, -1]):
        with pytest.raises(ob.InputError, match="Learned"):
            ob.Learned(*arguments)
    with pytest.raises(ob.InputError, match="takes a number above 0"):
        ob.regularizer("loose", tolerance=0)
    ob.method("own-solver")(lambda problem, k=ob.Learned(1): problem.observed)
    ob.regularizer("clash")(lambda weights=ob.Learned(1): None)
    for name, message in (("own-solver", "@ob.regularizer"), ("clash", "Rename the function's")):
        with pytest.raises(ob.InputError, match=message):
            ob.restore(STEP, name, 20, k=1)


def test_a_learned_array_may_be_called_weights():
    @ob.regularizer("weighted")
    def weighted(weights=ob.Learned([0.2, 0.2])):
        return ob.norms.huber(ob.Differences(1), 0.01, per="entry", weights=weights)

    assert ob.restore(STEP, "weighted", 20, weights="start")[0, 0, 0] == pytest.approx(0.2, 0.02)


def test_a_regularizer_can_declare_its_tolerance():
    energy = 0.2 * ob.norms.l21(ob.Differences(1))
    problem = ob.Problem(ob.add_noise(picture(24, 28), 30), 30)
    ob.regularizer("loose", tolerance=0.1)(lambda: energy)
    loose, usual = (ob.solve(problem, energy, each).iterations for each in (0.1, 1e-3))
    assert ob.solve_with("loose", problem, {}).iterations == loose < usual
    assert ob.solve_with("loose", problem, {"tolerance": 1e-3}).iterations == usual
    ob.regularizer("by-sigma", tolerance=lambda problem: problem.sigma / 300)(lambda: energy)
    assert ob.solve_with("by-sigma", problem, {}).iterations == loose
