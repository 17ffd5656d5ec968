"""`restore` loses no frame, no file of a folder and no description of a picture."""

from pathlib import Path

import numpy as np
import PIL.features
import PIL.Image
import PIL.ImageOps
import PIL.ImageSequence
import PIL.PngImagePlugin
import pytest
import tifffile
from helpers import cli, picture

import opp_bench as ob

UNCHANGED = ("--sigma", 0, "--noise", "rgb")
FRAMES = [np.rint(255 * picture(24, 32, seed)).astype(np.uint8) for seed in range(3)]
PICTURES = [PIL.Image.fromarray(each) for each in FRAMES]
XMP = b'<x:xmpmeta exif:PixelXDimension="32"><exif:PixelYDimension>24</exif:PixelYDimension>Mine'


def restored(source, out, *options):
    done = cli("restore", source, out, *(options or UNCHANGED))
    assert done.code == 0, done.err
    return done


def frames_of(path):
    with PIL.Image.open(path) as file:
        return [
            (np.array(each.convert("RGB")), each.info.get("duration"), each.info.get("loop"))
            for each in PIL.ImageSequence.Iterator(file)
        ]


def animate(path, **options):
    options = {"duration": [40, 80, 120], "loop": 2, "lossless": True} | options
    PICTURES[0].save(path, save_all=True, append_images=PICTURES[1:], **options)


@pytest.mark.parametrize("suffix", ["png", "webp", "tif"])
def test_every_frame_is_restored_in_place(suffix):
    animate(path := f"in.{suffix}")
    before = frames_of(path)
    blur = ("--method", "chroma-blur", "--sigma", 30)
    assert "3 frames" in restored(path, path, *blur, "--overwrite").out
    for old, new in zip(before, frames_of(path), strict=True):
        assert new[1:] == old[1:] and not np.array_equal(new[0], old[0])
        np.testing.assert_allclose(new[0], 255 * ob.restore(old[0], "chroma-blur", 30), atol=0.51)


def test_a_gif_becomes_an_animated_png():
    animate("in.gif")
    restored("in.gif", "out.png")
    for old, new in zip(frames_of("in.gif"), frames_of("out.png"), strict=True):
        np.testing.assert_equal(new[:2], old[:2])


def test_pages_keep_their_own_size_and_depth():
    pages = [FRAMES[0], FRAMES[1][::2, ::2, 0].astype(np.uint16) * 257]
    with tifffile.TiffWriter("in.tif") as file:
        for page in pages:
            file.write(page, software="A scanner")
    restored("in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages[0].software == "A scanner"
        for page, expected in zip(file.pages, pages, strict=True):
            np.testing.assert_array_equal(page.asarray(), expected, strict=True)


@pytest.mark.parametrize("layout", ["ome", "imagej"])
def test_a_microscopes_stack_is_restored_but_never_loses_its_axes(layout):
    tifffile.imwrite(
        "in.tif", stack := np.array(FRAMES)[..., 0], photometric="minisblack", **{layout: True}
    )
    before = Path("in.tif").read_bytes()
    done = cli("restore", "in.tif", "out.tif", *UNCHANGED)
    assert done.code == 0 and "axes and units" in done.err
    with tifffile.TiffFile("out.tif") as file:
        np.testing.assert_array_equal([page.asarray() for page in file.pages], stack)
    assert cli("restore", "in.tif", "in.tif", "--overwrite", *UNCHANGED).code
    assert Path("in.tif").read_bytes() == before


@pytest.mark.parametrize("format", ["PNG", "MPO"])
def test_frames_that_cannot_be_written_are_named_and_never_destroyed(format):
    # Two frames, since Pillow 11.1 writes a damaged MPO file if there are more.
    PICTURES[0].save("in.jpg", format, save_all=True, append_images=PICTURES[1:2])
    assert "has 2 frames" in restored("in.jpg", "out.jpg").err
    before, done = Path("in.jpg").read_bytes(), cli("restore", "in.jpg", "in.jpg", "--overwrite")
    assert (done.code, "not overwritten" in done.err) == (2, True)
    assert Path("in.jpg").read_bytes() == before


def test_reading_one_frame_of_an_animation_warns():
    animate("in.png")
    with pytest.warns(UserWarning, match="several frames"):
        np.testing.assert_array_equal(ob.read_image("in.png"), FRAMES[0] / 255)


def test_each_file_of_a_folder_is_restored_or_named():
    Path("in").mkdir()
    names = ["a.jpg", "c.gif", "d.jfif"] + ["b.avif"] * ("avif" in PIL.features.get_supported())
    for name in (*names, ".hidden.png"):
        PICTURES[0].save(f"in/{name}")
    for name in ("e.heic", "f.NEF", ".DS_Store"):
        Path("in", name).write_bytes(b"?")
    err = restored("in", "out").err
    assert {path.name.removesuffix(".png") for path in Path("out").iterdir()} == set(names)
    assert all(word in err for word in ("e.heic", "f.NEF", "raw", ".hidden.png"))
    assert ".DS_Store" not in err
    assert "c.gif" in cli("run", "--dataset", "in", "--methods", "tv", "--dry-run").err


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("width", [31, 32])
def test_a_bayer_pattern_describes_the_stored_rows(orientation, width):
    mosaic = ob.Bayer("RGGB").apply(FRAMES[0][:, :width] / 1.0).sum(axis=2).astype(np.uint8)
    (exif := PIL.Image.Exif())[274] = orientation
    PIL.Image.fromarray(mosaic).save("in.png", exif=exif)
    restored("in.png", "out.png", "--bayer", "RGGB", "--method", "malvar", *UNCHANGED)
    stored = np.rint(255 * ob.restore(mosaic, "malvar", 0, bayer="RGGB")).astype(np.uint8)
    PIL.Image.fromarray(stored).save("expected.png", exif=exif)
    expected = PIL.ImageOps.exif_transpose(PIL.Image.open("expected.png"))
    np.testing.assert_array_equal(PIL.Image.open("out.png"), expected)


@pytest.mark.parametrize(
    "options", [("--scale", 4), ("--kernel", "motion:5,0"), ("--sigma", 90, "--noise", "rgb")]
)
def test_the_colour_under_transparent_pixels_stays_there(options):
    inside = np.hypot(*np.ogrid[-12:12, -12:12]) < 8
    cutout = inside[..., None] * np.array([242, 217, 153, 255], np.uint8)
    PIL.Image.fromarray(cutout).save("in.png")
    restored("in.png", "out.png", *options, "--method", "opp11")
    result = np.array(PIL.Image.open("out.png"))
    assert np.abs(result[result[..., 3] > 0, :3] - [242, 217, 153]).max() <= 1


def test_a_png_keeps_its_chunks():
    chunks = {b"gAMA": (100_000).to_bytes(4), b"cICP": bytes([9, 16, 0, 1])}
    PICTURES[0].save("in.png")
    plain, header_size = Path("in.png").read_bytes(), 33
    with Path("in.png").open("wb") as file:  # chunk by chunk, since Pillow 11.1 does not save cICP
        file.write(plain[:header_size])
        for kind, data in (chunks | {b"tEXt": b"Title\0A view"}).items():
            PIL.PngImagePlugin.putchunk(file, kind, data)
        file.write(plain[header_size:])
    assert not restored("in.png", "out.png").err
    assert all(kind + data in Path("out.png").read_bytes() for kind, data in chunks.items())
    assert PIL.Image.open("out.png").text["Title"] == "A view"
    assert "gamma or colour space" in restored("in.png", "out.jpg").err


@pytest.mark.parametrize("out", ["jpg", "png", "tif"])
@pytest.mark.parametrize("source", ["jpg", "png"])
def test_density_and_xmp_are_kept_and_sizes_made_true(source, out):
    exif, info = PIL.Image.Exif(), PIL.PngImagePlugin.PngInfo()
    exif[274] = 6
    exif.get_ifd(34665).update({40962: 32, 40963: 24})
    info.add_itxt("XML:com.adobe.xmp", XMP.decode())
    PICTURES[0].save(f"in.{source}", dpi=(300, 150), exif=exif, xmp=XMP, pnginfo=info)
    restored(f"in.{source}", f"out.{out}", "--scale", 2, "--method", "bicubic")
    with PIL.Image.open(f"out.{out}") as result:
        sizes = result.getexif().get_ifd(34665)
        assert result.size == (sizes[40962], sizes[40963]) == (48, 64)
        assert result.info["dpi"] == pytest.approx((150, 300), abs=0.1)
        assert result.info["xmp"] == XMP.replace(b'"32"', b'"48"').replace(b">24<", b">64<")


def test_exif_that_is_too_long_for_jpeg_loses_only_its_long_entries():
    (exif := PIL.Image.Exif())[272] = "A camera"
    exif.get_ifd(34665).update({37500: bytes(70_000), 34855: 3200})
    PICTURES[0].save("in.png", exif=exif)
    assert "more EXIF data than JPEG holds" in restored("in.png", "out.jpg").err
    kept = PIL.Image.open("out.jpg").getexif()
    assert (kept[272], kept.get_ifd(34665)) == ("A camera", {34855: 3200})


@pytest.mark.parametrize(
    ("out", "scale", "cause"),
    [("out.png", 33, "at most 32"), ("out.webp", 32, "16383"), ("in.png/out.png", 2, "folder")],
)
def test_what_cannot_be_written_is_refused_before_the_solve(out, scale, cause):
    ob.write_image("in.png", picture(2, 600))
    done = cli("restore", "in.png", out, "--scale", scale, "--method", "malvar")
    assert (done.code, cause in done.err) == (2, True), done.err
