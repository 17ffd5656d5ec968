"""Inputs go out to another program, and its results come back as a method."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import PIL.Image
import pytest
import scipy.io
import tifffile
from helpers import SKEW_KERNEL, cli, photo, plug_in, run
from scipy.ndimage import gaussian_filter
from skimage.metrics import peak_signal_noise_ratio

import opp_bench as ob


def eight_bits(image):
    return np.rint(255 * image.clip(0, 1)).astype(np.uint8)


@pytest.fixture
def blurred(images):
    """Each input's stem, with a result for it."""
    index = ob.inputs("demo", "in", dataset=images, sigmas=[20], quiet=True)
    Path("out").mkdir()
    return {f[:-4]: gaussian_filter(np.load(f"in/{f}"), (1, 1, 0)) for f in index.file}


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"clip": False}, {"operator": "downscale scale=2,4"}])
def test_the_inputs_are_what_a_method_gets(images, options, recwarn):
    plug_in("spy", "np.save(f'seen-{g.sum():.3f}.npy', g)\nreturn np.zeros(problem.shape)")
    run(images, ["spy"], seeds=[3], **options)
    index = ob.inputs("demo", "in", dataset=images, sigmas=[20], seeds=[3], **options)
    assert list(pd.read_csv("in/index.csv"))[:4] == ["file", "image", "sigma", "seed"]
    seen = [np.load(file).astype(np.float32) for file in Path().glob("seen-*.npy")]
    assert len(seen) == len(index) >= 3
    for file in index.file:
        array = np.load(f"in/{file}")
        assert array.dtype == np.float32 and any(np.array_equal(array, each) for each in seen)
        png = ob.read_image(Path("in", file).with_suffix(".png"))
        np.testing.assert_allclose(png, array.clip(0, 1), atol=1e-5)
    assert any("PNG clips" in str(w.message) for w in recwarn) == ("clip" in options)


def test_masks_and_kernels_go_with_the_inputs(images):
    np.save("k.npy", SKEW_KERNEL)
    row = ob.inputs("demo", "a", dataset=images, sigmas=[0], kernel="k.npy").iloc[0]
    blurred = ob.Blur(np.loadtxt(f"a/{row.kernel}")).apply(ob.read_image(images / row.image))
    np.testing.assert_allclose(np.load(f"a/{row.file}"), blurred, atol=1e-6)
    row = ob.inputs("inpaint", "b", dataset=images, sigmas=[0]).iloc[0]
    missing = np.asarray(PIL.Image.open(f"b/{row['mask']}")) > 0
    differs = np.abs(np.load(f"b/{row.file}") - ob.read_image(images / row.image)).max(2) > 1e-6
    assert differs.any() and not (differs & ~missing).any()
    assert "holds other files" in cli("inputs", "demo", images).err


@pytest.mark.slow
def test_results_score_as_scikit_image_says_in_any_form(images, blurred):
    (a, first), (b, second), (c, third) = blurred.items()
    PIL.Image.fromarray(eight_bits(first)).save(f"out/{a.upper()}.PNG")
    scipy.io.savemat(f"out/{b}.mat", {"u": second, "sigma": 20})
    tifffile.imwrite(f"out/{c}.npy.tif", third, photometric="rgb")
    Path("out/other.png").write_bytes(Path(f"out/{a.upper()}.PNG").read_bytes())
    with pytest.warns(UserWarning, match="surplus.*other.png"):
        result = run(images, ["chroma-blur"], results={"theirs": "out"}, report=True)
    own = result.trials[result.trials.method == "theirs"]
    for row, image in zip(own.itertuples(), [eight_bits(first) / 255, second, third], strict=True):
        clean = ob.read_image(images / row.image)
        assert row.psnr == pytest.approx(
            peak_signal_noise_ratio(clean, image.astype(float)), abs=1e-4
        )
    assert own.seconds.isna().all()
    said = "Made elsewhere, with unknown tuning and time"
    for format in ("text", "markdown", "csv", "latex"):
        assert said in " ".join(result.table(format=format).split())
    for command in (["rank"], ["compare", "theirs", "chroma-blur"]):
        assert said in cli(command[0], result.folder, *command[1:], "--notes").out
    assert said in (result.folder / "report.html").read_text()
    assert cli("verify", result.folder).code == 0
    tifffile.imwrite(f"out/{c}.npy.tif", 0.99 * third, photometric="rgb")
    assert cli("verify", result.folder).code == 1
    options = "--against chroma-blur --experiment demo --sigmas 20 --budget 3 --results theirs=out"
    judged = cli("judge", "theirs", "--dataset", images, "--no-report", *options.split())
    assert (judged.code, "By mean PSNR, theirs is" in judged.out) == (0, True)


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda u: 255 * u, "wrongly scaled"),
        (lambda u: 2 * u - 1, "[-1, 1]"),
        (lambda u: u[..., ::-1], "red and blue swapped"),
        (lambda u: np.rint(u * 255).astype(np.uint16), "wrongly scaled"),
        (lambda u: u[1:-1], "28×22 pixels, not 28×24"),
        (lambda u: u * np.nan, "NaN"),
    ],
)
def test_all_faulty_files_are_named_at_once(images, blurred, spoil, said):
    (a, first), (b, second), (c, _) = blurred.items()
    np.save(f"out/{a}.npy", first)
    np.save(f"out/{b}.npy", spoil(second))
    done = cli("run", "--dataset", images, "--sigmas", 20, "--results", "theirs=out")
    assert done.code == 2
    assert said in done.err and b in done.err and f"Missing: {c}" in done.err and a not in done.err


@pytest.mark.parametrize("other", [["--no-clip"], ["--noise", "rgb"]])
def test_results_of_other_inputs_are_refused(images, blurred, other):
    shutil.copytree("in", "out", dirs_exist_ok=True)
    done = cli("run", "--dataset", images, "--sigmas", 20, "--results", "theirs=out", *other)
    assert (done.code, "made from other images, noise or operators" in done.err) == (2, True)


@pytest.fixture
def enlarged():
    """For three photographs, each input's stem with its unclipped bicubic enlargement."""
    for index in range(3):
        ob.write_image(f"photos/{index}.png", np.clip(1.8 * photo(index, 64) - 0.4, 0, 1))
    index = ob.inputs("upscale", "in", dataset="photos", operator="downscale scale=2", quiet=True)
    Path("out").mkdir()
    return {f[:-4]: ob.Downscale(2).interpolate(np.load(f"in/{f}")) for f in index.file}


def upscale():
    options = ["--operator", "downscale scale=2", "--methods", "bicubic", "--no-report"]
    return cli("run", "upscale", "--dataset", "photos", *options, "--results", "theirs=out")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("{}_SwinIR.npy", lambda u: u[None]),
        ("restored-{}.npy", lambda u: u.transpose(2, 0, 1)[None]),
        ("x/net_{}x2.mat", lambda u: u[None]),
    ],
)
def test_results_may_have_an_affix_and_a_batch_axis(enlarged, name, form):
    Path("out/x").mkdir()
    for stem, image in enlarged.items():
        path = f"out/{name.format(stem)}"
        scipy.io.savemat(path, {"u": form(image)}) if "mat" in name else np.save(path, form(image))
    done = upscale()
    assert (done.code, "Warning" in done.err) == (0, False), done.err
    means = ob.load("results/upscale").trials.groupby("method").psnr.mean()
    assert means["theirs"] == pytest.approx(means["bicubic"], abs=1e-4)
    np.save(f"out/{stem}_other.npy", 0.9 * image)
    assert "are for one input, but differ" in upscale().err


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda u, _: 0 * u, "all black"),
        (lambda u, _: np.roll(u, 1, axis=1), "shifted, by about 1 right"),
        (lambda u, _: np.roll(u, (-5, 3), axis=(0, 1)), "shifted, by about 5 up and 3 right"),
        (lambda u, _: u[:, ::-1], "mirrored"),
        (lambda u, _: np.rot90(u), "rotated anticlockwise"),
        (lambda u, _: 1 - u, "inverted"),
        (lambda u, _: np.rint(255 * u).astype(int).astype(np.uint8), "wrapped around"),
        (lambda _, other: other, "a result for 1.png, not 0.png"),
    ],
)
def test_a_spoilt_result_is_named_by_run_and_by_score(enlarged, spoil, fault):
    for stem, image in enlarged.items():
        np.save(f"out/{stem}.npy", image)
    first, second, _ = enlarged
    np.save(f"out/{first}.npy", spoil(enlarged[first], enlarged[second]))
    done = upscale()
    assert (done.code, fault in done.err, second in done.err) == (2, True, False), done.err
    scored = cli("score", "photos", "out")
    assert (scored.code, scored.err.count("Warning")) == (0, 1)
    assert fault.partition(", not")[0] in scored.err


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"noise": "impulse"}, {"kernel": "k.npy"}, {"operator": "mask mask=text"}], ids=str
)
def test_a_fault_that_the_input_has_too_is_no_mistake(options):
    """A method that does nothing is poor, but its results are what it gave."""
    np.save("k.npy", np.pad(np.eye(1, 7), 1))
    ob.write_image("photos/a.png", photo(0).mean(axis=2, keepdims=True).round() * [1, 1, 0.9])
    ob.inputs("demo", "in", dataset="photos", sigmas=[20], quiet=True, **options)
    result = run("photos", ["tv"], set={"weight": 0.1}, results={"idle": "in"}, **options)
    assert set(result.trials.status) == {"ok"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "degrade",
    [lambda u: u / 2 + 0.47, lambda u: u / 4, lambda u: 0.4 * u + 0.6 * np.roll(u, 1, axis=1)],
    ids=["hazy", "dark", "out of register"],
)
def test_honest_results_on_a_paired_set_pass(degrade):
    ob.write_image("set/gt/a.png", photo(0))
    ob.write_image("set/input/a.png", ob.add_noise(degrade(photo(0)), 12, noise="rgb"))
    ob.inputs("demo", "in", dataset="set", sigmas=[12], quiet=True)
    (file,) = Path("in").glob("*.png")
    ob.write_image(f"out/{file.name}", degrade(photo(0)))
    result = run("set", ["chroma-blur"], sigmas=[12], results={"theirs": "out"})
    assert set(result.trials.status) == {"ok"}


def spoilt_results(spoil):
    ob.write_image("photos/a.png", photo(0))
    ob.inputs("demo", "in", dataset="photos", sigmas=[10], quiet=True)
    (file,) = Path("in").glob("*.png")
    ob.write_image(f"out/{file.name}", spoil(photo(0)))
    options = "--dataset photos --sigmas 10 --methods chroma-blur --jobs 1 --no-report"
    return ["run", *options.split(), "--results", "theirs=out"]


def test_a_suspect_result_can_be_scored_on_request():
    command = spoilt_results(np.fliplr)
    refused, scored = cli(*command), cli(*command, "--trust-results")
    assert (refused.code, "--trust-results" in refused.err) == (2, True)
    assert (scored.code, "mirrored" in scored.err) == (0, True)
    assert "even if they seemed to be saved wrongly" in " ".join(scored.out.split())
    assert ob.load("results/demo").manifest["command"].count("--trust-results") == 1


def test_a_result_far_worse_than_its_input_gets_a_warning():
    done = cli(*spoilt_results(lambda u: 0 * u + 0.9))
    assert (done.code, "over 6 dB worse than the input" in done.err) == (0, True), done.err
