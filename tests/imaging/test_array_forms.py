"""Arrays and files as people have them: other ranges, depths, grey, holes and bars."""

import struct
import warnings
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import skimage.data
import tifffile
from helpers import cli, run, write
from skimage.metrics import peak_signal_noise_ratio

import opp_bench as ob
from opp_bench.plugins.registry import discover

CAT = skimage.data.chelsea()[50:210, 100:300] / 255
NOISE = np.random.default_rng(0).normal(0, 20 / 255, CAT.shape)
NOISY = np.clip(CAT + NOISE, 0, 1)
TRUE_PSNR = peak_signal_noise_ratio(CAT, NOISY)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def psnr(clean, image, **options):
    return ob.score(clean, image, **options)["psnr"]


def written(image):
    ob.write_image("x.png", image)
    return ob.read_image("x.png")


FUNCTIONS = {
    "score": lambda image: list(ob.score(image, NOISY[:32, :40]).values()),
    "score's image": lambda image: list(ob.score(CAT[:32, :40], image).values()),
    "add_noise": lambda image: ob.add_noise(image, 20),
    "estimate_noise": lambda image: ob.estimate_noise(image)[0],
    "restore": lambda image: ob.restore(image, "pdvtv", 20),
    "write_image": written,
    "Problem": lambda image: ob.Problem(image, 20).observed,
    "solve": lambda i: ob.solve(ob.Problem(i, 20), 0.1 * ob.norms.l21(ob.Differences(1))).image,
    "corrupt": lambda image: ob.NoiseModel().corrupt(image, 20, 0),
    "Mask": lambda image: ob.Mask(np.eye(32, 40)).apply(image),
    "Blur": lambda image: ob.Blur(np.ones((3, 3))).apply(image),
    "to_opponent": ob.colour.to_opponent,
    "colourfulness": ob.colour.colourfulness,
}
BYTES = np.rint(NOISY[:32, :40] * 255).astype(np.uint8)
GREY_BYTES = BYTES[..., [1, 1, 1]]
FORMS = {
    "uint8": (BYTES, BYTES),
    "uint16": (BYTES * np.uint16(257), BYTES),
    "float32": ((BYTES / 255).astype(np.float32), BYTES),
    "lists": ((BYTES / 255).tolist(), BYTES),
    "by columns": (np.asfortranarray(BYTES / 255), BYTES),
    "Pillow": (PIL.Image.fromarray(BYTES), BYTES),
    "H×W": (BYTES[..., 1] / 255, GREY_BYTES),
    "H×W uint8": (BYTES[..., 1], GREY_BYTES),
    "H×W×1 uint8": (BYTES[..., 1:2], GREY_BYTES),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_takes_every_form(name):
    for form, (array, same) in FORMS.items():
        found, expected = FUNCTIONS[name](array), FUNCTIONS[name](same / 255)
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4, err_msg=form)


@pytest.mark.parametrize("name", list(FUNCTIONS)[:8])
def test_every_function_refuses_what_it_would_misread(name):
    for array in (BYTES * 1.0, BYTES.astype(int), np.moveaxis(BYTES, 2, 0), "cat.png"):
        with pytest.raises(ob.InputError):
            FUNCTIONS[name](array)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("low", "high", "given"), [(-1, 1, 2), (-1, 1, (-1, 1)), (0, 2.3, 2.3), (0, 255, 255)]
)
def test_another_range_is_scored_only_when_it_is_given(low, high, given):
    clean, noisy = (low + (high - low) * image for image in (CAT, NOISY))
    with pytest.raises(ob.InputError, match=rf"to {clean.max():.4g}.*data_range"):
        ob.score(clean, noisy)
    assert ob.score(clean, noisy, data_range=given) == pytest.approx(ob.score(CAT, NOISY))
    assert ob.estimate_noise(noisy, data_range=given)[0] == pytest.approx(20, abs=1)
    restored = ob.restore(noisy, "pdvtv", 20, data_range=given)
    expected = ob.restore(NOISY, "pdvtv", 20)
    np.testing.assert_allclose((restored - low) / (high - low), expected, atol=1e-4)
    with pytest.raises(ob.InputError, match="data_range"):
        ob.add_noise(clean, 20)
    again = ob.add_noise(clean, 20, noise="rgb", data_range=given)
    assert psnr(clean, again, data_range=given) == pytest.approx(TRUE_PSNR, abs=0.05)


def test_mixed_ranges_are_named_and_unclipped_noise_is_legal():
    assert psnr(CAT, CAT + NOISE) == pytest.approx(TRUE_PSNR, abs=1e-4)
    for sigma in (20, 80, 255):
        restored = ob.restore(ob.add_noise(CAT, sigma, noise="rgb", clip=False), "pdvtv", sigma)
        assert 0 <= restored.min() < restored.max() <= 1
    with pytest.warns(UserWarning, match=r"seems to be on \[-1, 1\]"):
        ob.score(CAT, 2 * NOISY - 1)
    with pytest.warns(UserWarning, match="it is clipped"):
        ob.score(CAT / CAT.max() * 1.005, NOISY)
    with pytest.raises(ob.InputError, match="one scale"):
        ob.score(np.rint(CAT * 4095).astype(np.uint16), NOISY, data_range=4095)
    for nonsense in (0, (1, 0), "white", (0, 1, 2), np.nan):
        with pytest.raises(ob.InputError, match="value of white"):
            ob.score(CAT, NOISY, data_range=nonsense)


def test_restore_keeps_the_range_of_a_float_tiff():
    for name, image in (("clean.tif", CAT), ("noisy.tif", NOISY)):
        tifffile.imwrite(name, (2.3 * image).astype(np.float32), photometric="rgb")
    assert "clean.tif spans" in cli("score", "clean.tif", "noisy.tif").err
    assert f"{TRUE_PSNR:.2f}" in cli("score", "clean.tif", "noisy.tif", "--data-range", 2.3).out
    assert "keeps that range" in cli("restore", "noisy.tif", "out.tif").err
    assert peak_signal_noise_ratio(2.3 * CAT, tifffile.imread("out.tif"), data_range=2.3) > 30
    assert (cli("restore", "noisy.tif", "out.png").code, Path("out.png").exists()) == (2, False)
    lamp = CAT.copy()
    lamp[80:83, 80:83] = 2.3
    with pytest.warns(UserWarning, match="keeps that range"):
        assert ob.restore(lamp + NOISE / 4, "pdvtv", 5).max() > 2
    with pytest.warns(UserWarning, match="it is clipped"):
        ob.write_image("lamp.tif", lamp)


def png_with_depth(path, samples):
    png, chunk = imagecodecs.png_encode(samples), b"sBIT" + bytes([12] * 3)
    chunk = struct.pack(">I", 3) + chunk + struct.pack(">I", zlib.crc32(chunk))
    Path(path).write_bytes(png[:33] + chunk + png[33:])


STATED_DEPTHS = {
    "a.png": png_with_depth,
    "shifted.png": lambda path, s: png_with_depth(path, s << 4),
    "stretched.png": lambda path, s: png_with_depth(path, s << 4 | s >> 8),
    "a.tif": lambda path, s: tifffile.imwrite(path, s, extratags=[(281, "H", 3, [4095] * 3)]),
    "a.ppm": lambda path, s: Path(path).write_bytes(
        b"P6 200 160 4095\n" + s.astype(">u2").tobytes()
    ),
}


@pytest.mark.parametrize("name", STATED_DEPTHS)
@pytest.mark.parametrize("brightness", [1, 0.05])
def test_a_depth_that_the_file_states_is_used(name, brightness):
    samples = np.rint(CAT * brightness * 4095).astype(np.uint16)
    STATED_DEPTHS[name](name, samples)
    np.testing.assert_allclose(ob.read_image(name), samples / 4095, atol=2e-5)


@pytest.mark.slow
def test_a_depth_that_is_not_stated_is_named_and_can_be_set():
    clean, noisy = (np.rint(image * 4095).astype(np.uint16) for image in (CAT, NOISY))
    with pytest.warns(UserWarning, match="probably 12-bit.*data_range.*4095"):
        ob.score(clean, noisy)
    assert psnr(clean, noisy, data_range=4095) == pytest.approx(TRUE_PSNR, abs=0.01)
    Path("set").mkdir()
    tifffile.imwrite("set/clean.tif", clean)
    tifffile.imwrite("noisy.tif", noisy)
    assert cli("restore", "noisy.tif", "out.tif", "--data-range", 4095).err == ""
    assert peak_signal_noise_ratio(clean, tifffile.imread("out.tif"), data_range=4095) > 30
    assert "Correct data_range" in cli("restore", "noisy.tif", "o.tif", "--data-range", 1023).err
    assert "probably 12-bit" in cli("run", "--dataset", "set", "--dry-run").err
    experiment = write("e.toml", 'sigma = 20\nnoise = "rgb"\ndata_range = 4095')
    result = run("set", ["pdvtv"], experiment=experiment, set={"weight": 0.1})
    assert result.trials.psnr[0] == pytest.approx(TRUE_PSNR, abs=0.1)
    assert cli("verify", result.folder).code == 0


@pytest.mark.parametrize("layout", ["marked", "unmarked", "below"])
def test_a_thumbnail_is_not_the_picture(layout):
    with tifffile.TiffWriter("x.tif") as file:
        below = {"subifds": 1} if layout == "below" else {}
        file.write(BYTES[::8, ::8], subfiletype=int(layout != "unmarked"), **below)
        file.write(BYTES)
    np.testing.assert_array_equal(ob.read_image("x.tif"), BYTES / 255)


def test_a_band_is_alpha_only_if_the_file_says_so():
    four = np.dstack([BYTES, BYTES[..., 0]])
    tifffile.imwrite("x.tif", four, photometric="rgb", extrasamples=["unspecified"])
    with pytest.warns(UserWarning, match="4 bands"):
        np.testing.assert_array_equal(ob.read_image("x.tif"), BYTES / 255)
    tifffile.imwrite("x.tif", BYTES, photometric="minisblack", planarconfig="contig")
    with pytest.raises(ob.InputError, match="3 bands"):
        ob.read_image("x.tif")


@pytest.mark.parametrize("under", [np.nan, np.inf, 1e9, -1])
def test_what_lies_under_a_mask_does_not_matter(under):
    missing = np.zeros(CAT.shape[:2], bool)
    missing[20:24] = missing[:, 90:92] = True
    holed = np.where(missing[..., None], under, NOISY)[:48, :120]
    missing, whole = missing[:48, :120], NOISY[:48, :120]
    expected = ob.restore(whole, "pdvtv", mask=missing)
    np.testing.assert_array_equal(ob.restore(holed, "pdvtv", mask=missing), expected)
    problems = [ob.Problem(image, 20, operator=ob.Mask(missing)) for image in (holed, whole)]
    np.testing.assert_array_equal(*(problem.observed for problem in problems))
    unmasked = np.ma.masked_equal(holed, under) if np.isfinite(under) else holed
    with pytest.warns(UserWarning, match="count as missing"):
        np.testing.assert_array_equal(ob.restore(unmasked, "pdvtv"), expected)
    with pytest.raises(ob.InputError, match="inpaint them first"):
        ob.restore(unmasked, kernel="motion:3,0")


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize("bars", ["black", "white", "ramp", "red", "masked"])
def test_areas_without_noise_do_not_vote(bars, grey):
    ramp = np.linspace(0.2, 0.6, 200)[:, None]
    fill = {"black": 0, "white": 1, "ramp": ramp, "red": (1, 0.2, 0.1), "masked": 0}[bars]
    framed = np.zeros((400, 200, 3)) + fill
    framed[117:277] = NOISY
    framed = framed[..., 1] if grey else framed
    if bars == "masked":
        ob.method("spy")(lambda problem: problem.observed * 0 + problem.sigma / 255)
        missing = np.ones((400, 200), bool)
        missing[117:277] = False
        assert 255 * ob.restore(framed, "spy", mask=missing).max() == pytest.approx(20, abs=1.5)
    else:
        assert ob.estimate_noise(framed)[0] == pytest.approx(20, abs=1.5)


def test_a_drawing_without_noise_has_none():
    drawing = np.zeros((128, 128, 3))
    drawing[30:90, 40:100] = 0.9, 0.2, 0.5
    assert ob.estimate_noise(drawing)[0] < 0.5


@pytest.mark.slow
def test_every_method_is_told_a_grey_images_noise_rightly():
    clean, noisy = CAT[:96, :96, 1], NOISY[:96, :96, 1]
    best_tv = max(psnr(clean, ob.restore(noisy, "tv", 20, weight=w)) for w in (0.04, 0.06, 0.08))
    colour_only = {"chroma-blur", "chroma-guided"}
    for name in colour_only:
        with pytest.warns(UserWarning, match="no chroma to filter"):
            ob.restore(noisy, name, 20)
    with warnings.catch_warnings(action="ignore"):
        names = {n for n, m in discover().methods.items() if "denoise" in m.tasks}
        # The networks' weights are a download.
        names -= colour_only | {"drunet", "dncnn", "ffdnet", "dncnn-blind", "tdv"}
        found = {name: psnr(clean, ob.restore(noisy, name, 20)) for name in names}
    for name, reached in found.items():
        margin = -0.3 if name.startswith(("bm3d", "opp-auto")) else 1
        margin = 3 if name == "l0" else margin  # Its best weight is 2.4 dB under TV on fur.
        assert reached > best_tv - margin, name
    assert psnr(clean, ob.restore(noisy)) == pytest.approx(found["opp-auto"], abs=0.3)


@pytest.mark.parametrize("bands", [2, 4, 8, 31])
def test_an_image_with_other_bands_is_told_the_real_limit(bands):
    np.save("cube.npy", np.zeros((12, 14, bands)))
    done = cli("score", "cube.npy", "cube.npy")
    assert done.code == 2 and f"{bands} bands, and opp-bench handles only 1 (grey) or 3" in done.err


def test_a_tiff_with_a_page_for_each_row_of_bands_is_refused():
    tifffile.imwrite("cube.tif", np.zeros((24, 28, 8), np.uint8))
    done = cli("score", "cube.tif", "cube.tif")
    assert (done.code, "has 8 bands" in done.err) == (2, True)
