"""Inputs go out to another program, and its results come back as a method."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import PIL.Image
import pytest
import scipy.io
import tifffile
from helpers import SKEW_KERNEL, cli, plug_in, run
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
        assert said in cli(command[0], result.folder, *command[1:]).out
    assert said in (result.folder / "report.html").read_text()
    assert cli("verify", result.folder).code == 0
    tifffile.imwrite(f"out/{c}.npy.tif", 0.99 * third, photometric="rgb")
    assert cli("verify", result.folder).code == 1
    options = "--against chroma-blur --experiment demo --sigmas 20 --budget 3 --results theirs=out"
    judged = cli("judge", "theirs", "--dataset", images, "--no-report", *options.split())
    assert (judged.code, "In PSNR, theirs is" in judged.out) == (0, True)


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
