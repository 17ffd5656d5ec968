"""Images as people really have them."""

import json
import struct
import warnings
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile
from helpers import cli, picture

import opp_bench as ob

DEEP = np.random.default_rng(0).integers(0, 65536, (12, 14, 3), np.uint16)
BYTES = np.rint(picture(16, 24) * 255).astype(np.uint8)


def png(path, width, height, depth, kind, rows, interlace=0):
    def chunk(name, body):
        return (
            struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        )

    header = struct.pack(">IIBBBBB", width, height, depth, kind, 0, 0, interlace)
    pixels = zlib.compress(b"".join(b"\0" + row for row in rows))
    chunks = chunk(b"IHDR", header) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")
    Path(path).write_bytes(b"\x89PNG\r\n\x1a\n" + chunks)
    return path


def deep_files():
    yield png("rgb.png", 14, 12, 16, 2, [row.astype(">u2").tobytes() for row in DEEP]), DEEP
    grey = DEEP[..., [0, 0, 0]]
    yield (
        png("grey.png", 14, 12, 16, 0, [row.astype(">u2").tobytes() for row in DEEP[..., 0]]),
        grey,
    )
    tifffile.imwrite("rgb.tif", DEEP, photometric="rgb", compression="lzw", byteorder=">")
    tifffile.imwrite(
        "planar.tif", DEEP.transpose(2, 0, 1), photometric="rgb", planarconfig="separate"
    )
    tifffile.imwrite("inverted.tif", 65535 - DEEP[..., 0], photometric="miniswhite")
    tifffile.imwrite("float.tif", DEEP / 65535, photometric="rgb")
    Path("raw.ppm").write_bytes(b"P6\n# a remark\n14 12\n65535\n" + DEEP.astype(">u2").tobytes())
    Path("text.ppm").write_text("P3 14 12 65535\n" + " ".join(map(str, DEEP.ravel())))
    np.save("array.npy", DEEP)
    yield "inverted.tif", grey
    for name in ("rgb.tif", "planar.tif", "float.tif", "raw.ppm", "text.ppm", "array.npy"):
        yield name, DEEP


def test_16_bits_are_read_in_full():
    for name, expected in deep_files():
        np.testing.assert_array_equal(ob.read_image(name), expected / 65535, err_msg=name)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".ppm"])
def test_restore_keeps_16_bits(suffix):
    source, _ = next(deep_files())
    assert (
        cli("restore", source, f"out{suffix}", "--method", "pdvtv", "--set", "weight=0").code == 0
    )
    np.testing.assert_array_equal(ob.read_image(f"out{suffix}"), DEEP / 65535)


@pytest.mark.parametrize("suffix", [".png", ".PNG", ".tiff", ".bmp", ".webp", ".ppm", ".npy"])
def test_what_is_written_is_read_back_and_overshoot_is_white(suffix):
    image = BYTES / 255
    image[0, 0] = 1.02, -0.02, 1
    ob.write_image(f"a{suffix}", image)
    np.testing.assert_array_equal(ob.read_image(f"a{suffix}"), image.clip(0, 1))


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_low_bit_depths(depth):
    levels = np.arange(8) % 2**depth
    row = np.packbits(np.unpackbits(levels.astype(np.uint8)[:, None], axis=1)[:, -depth:]).tobytes()
    expected = np.tile(levels[None, :, None] / (2**depth - 1), 3)
    np.testing.assert_allclose(ob.read_image(png("a.png", 8, 1, depth, 0, [row])), expected)


def test_interlaced_and_palette_files():
    passes = [bytes([10]), bytes([20]), bytes([30, 40])]
    image = ob.read_image(png("a.png", 2, 2, 8, 0, passes, interlace=1))
    np.testing.assert_allclose(image[..., 1] * 255, [[10, 20], [30, 40]])
    indexed = PIL.Image.fromarray(BYTES).quantize(16)
    expected = np.reshape(indexed.getpalette(), (-1, 3))[np.asarray(indexed)] / 255
    for name in ("p.png", "p.tif", "p.bmp"):
        indexed.save(name)
        np.testing.assert_array_equal(ob.read_image(name), expected)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.webp"])
def test_alpha(name):
    rgba = np.dstack([BYTES, np.full(BYTES.shape[:2], 255, np.uint8)])
    PIL.Image.fromarray(rgba).save(name, lossless=True)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(ob.read_image(name), BYTES / 255)
    rgba[..., 3] = 51
    PIL.Image.fromarray(rgba).save(name, lossless=True)
    with pytest.warns(UserWarning, match="over white"):
        np.testing.assert_allclose(ob.read_image(name), 0.2 * BYTES / 255 + 0.8, atol=0.5 / 255)


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_cmyk_is_not_taken_for_rgba(name):
    PIL.Image.new("CMYK", (8, 8), (255, 0, 102, 51)).save(name, quality=100)
    np.testing.assert_allclose(ob.read_image(name)[0, 0], [0, 0.8, 0.48], atol=0.01)


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.webp", "deep.tif"])
def test_a_colour_profile_is_converted(name):
    with warnings.catch_warnings(action="ignore"):
        import colour

    adobe = np.array([150, 100, 60], np.uint8)
    options = {"apply_cctf_decoding": True, "apply_cctf_encoding": True}
    expected = colour.RGB_to_RGB(adobe / 255, "Adobe RGB (1998)", "sRGB", **options)
    profile, pixels = imagecodecs.cms_profile("adobergb"), np.tile(adobe, (8, 8, 1))
    if name == "deep.tif":
        tifffile.imwrite(
            name, pixels.astype(np.uint16) * 257, photometric="rgb", iccprofile=profile
        )
    else:
        PIL.Image.fromarray(pixels).save(name, icc_profile=profile, quality=100, lossless=True)
    assert np.abs(expected - adobe / 255).max() > 0.05
    np.testing.assert_allclose(ob.read_image(name)[0, 0], expected, atol=2 / 255)


def test_a_grey_profile_is_converted():
    PIL.Image.new("L", (4, 4), 55).save(
        "a.png", icc_profile=imagecodecs.cms_profile("gray", gamma=1.0)
    )
    np.testing.assert_allclose(ob.read_image("a.png"), 128 / 255, atol=1 / 255)


def test_an_srgb_profile_changes_nothing_and_a_broken_one_warns():
    PIL.Image.fromarray(BYTES).save("a.png", icc_profile=imagecodecs.cms_profile("srgb"))
    np.testing.assert_array_equal(ob.read_image("a.png"), BYTES / 255)
    PIL.Image.fromarray(BYTES).save("a.png", icc_profile=b"nonsense")
    with pytest.warns(UserWarning, match="colour profile"):
        np.testing.assert_array_equal(ob.read_image("a.png"), BYTES / 255)


@pytest.mark.parametrize("orientation", range(9))
def test_exif_orientation(orientation):
    exif = PIL.Image.Exif()
    exif[274] = orientation
    for name in ("a.jpg", "a.png", "a.webp", "a.tif"):
        PIL.Image.fromarray(BYTES).save(name, exif=exif)
        with PIL.Image.open(name) as stored:
            expected = np.asarray(PIL.ImageOps.exif_transpose(stored))
        assert expected.shape[0] == (24 if orientation > 4 else 16)
        np.testing.assert_array_equal(ob.read_image(name), expected / 255, err_msg=name)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp", ".webp", ".ppm", ".npy"])
def test_truncated_and_empty_files_are_named(suffix):
    path = Path(f"cut{suffix}")
    ob.write_image(path, picture(60, 60))
    for content in (path.read_bytes()[: path.stat().st_size * 2 // 3], b"", b"not an image"):
        path.write_bytes(content)
        with pytest.raises(ob.InputError, match=f"cut{suffix} is (damaged|an empty)"):
            ob.read_image(path)


@pytest.mark.parametrize("side", [11_000, 60_000])
def test_a_huge_image_is_refused_from_its_header(side):
    Path("a.ppm").write_bytes(f"P6 {side} {side} 255 ".encode())
    for name in (png("a.png", side, side, 8, 2, [b""]), "a.ppm"):
        with pytest.raises(ob.InputError, match="100 megapixels"):
            ob.read_image(name)


def test_a_mask_painted_on_a_transparent_layer():
    layer = np.zeros((16, 24, 4), np.uint8)
    layer[5, 5] = 255
    PIL.Image.fromarray(layer).save("mask.png")
    damaged = np.where(layer[..., :1], 0, np.full((16, 24, 3), 0.6))
    np.testing.assert_allclose(ob.restore(damaged, sigma=0, mask="mask.png"), 0.6, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*transparent")
def test_pngsuite(data):
    files = sorted((data / "image-forms" / "pngsuite").glob("*.png"))
    assert len(files) > 10
    for path in files:
        image, peak = ob.read_image(path), 65535 if path.stem.endswith("16") else 255
        rgba = (
            np.reshape(json.loads(path.with_suffix(".json").read_text()), (*image.shape[:2], 4))
            / peak
        )
        expected = rgba[..., :3] * rgba[..., 3:] + 1 - rgba[..., 3:]
        np.testing.assert_allclose(image, expected, atol=0.51 / peak, err_msg=path.name)
    assert ob.read_image(files[0].with_name("basn2c16.png"))[0, 1, 0] == 63421 / 65535


def test_public_exif_files_are_upright(data):
    upright = ob.read_image(data / "image-forms" / "exif" / "Landscape_1.jpg")
    assert upright.shape == (1200, 1800, 3)
    for orientation in (0, 6, 7):
        image = ob.read_image(data / "image-forms" / "exif" / f"Landscape_{orientation}.jpg")
        assert np.abs(image - upright).mean() < 0.02
