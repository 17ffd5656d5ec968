"""Pairs of clean and noisy images, from our noises and from a simulated camera."""

import io

import numpy as np
import PIL.Image
import PIL.ImageDraw
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

import opp_bench as ob

Pair = tuple[ob.Image, ob.Image]


def between(rng: Generator, low: float, high: float) -> float:
    """Even on a log scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def resized(image: ob.Image, factor: float) -> ob.Image:
    size = round(image.shape[1] * factor), round(image.shape[0] * factor)
    planes = [PIL.Image.fromarray(image[..., c].astype(np.float32)) for c in range(3)]
    parts = [np.asarray(each.resize(size, PIL.Image.Resampling.BICUBIC)) for each in planes]
    return np.clip(np.dstack(parts), 0, 1)


def drawing(rng: Generator, side: int) -> ob.Image:
    """Flat shapes, lines and text, as in a chart or a screenshot."""

    def colour() -> tuple[int, ...]:
        return tuple(int(each) for each in rng.integers(0, 256, 3))

    picture = PIL.Image.new("RGB", (side, side), "white" if rng.random() < 0.5 else colour())
    pen = PIL.ImageDraw.Draw(picture)
    for _ in range(int(between(rng, 3, 80))):
        box = [int(each) for each in np.sort(rng.integers(0, side, (2, 2)), axis=0).ravel()]
        if (kind := rng.integers(6)) < 3:
            (pen.rectangle, pen.ellipse, pen.line)[kind](box, fill=colour())
        else:
            text = "".join(map(chr, rng.integers(48, 122, 40)))
            pen.text((box[0], box[3]), text, fill=colour(), font_size=int(between(rng, 9, 40)))
    return np.asarray(picture) / 255


def _compressed(image: ob.Image, quality: int, subsampling: int) -> ob.Image:
    picture = PIL.Image.fromarray(np.rint(255 * image).astype(np.uint8))
    picture.save(file := io.BytesIO(), "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(PIL.Image.open(file)) / 255


def photographed(scene: ob.Image, rng: Generator, sigma: float) -> Pair:
    """The scene through one random camera, without noise and with about σ of it at mid-grey.

    The sensor has a mosaic, photon noise and read noise. Demosaicking, a colour matrix and gamma
    follow; and at random, smoothing of chroma and of lightness, sharpening and JPEG.
    """
    from methods.interpolation import malvar

    bayer, gamma = ob.Bayer(), rng.uniform(1.8, 2.4)
    balance = np.array([rng.uniform(1.3, 2.4), 1, rng.uniform(1.3, 2.4)])
    spill = rng.uniform(0, 0.45) * rng.uniform(0.3, 1, (3, 3)) * (1 - np.eye(3))
    matrix = np.diag(1 + spill.sum(axis=1)) - spill
    raw = scene**gamma @ np.linalg.inv(matrix).T / balance
    variance, read = (0.5 * sigma / 255) ** 2, between(rng, 0.005, 0.5)
    spread = np.sqrt(variance * ((1 - read) * np.maximum(raw, 0) / 0.15 + read))
    is_sharp, has_jpeg = rng.random() < 0.6, rng.random() < 0.5
    chroma_blur = between(rng, 0.5, 3) * (rng.random() < 0.5)
    blur, sharpening = rng.uniform(0.3, 0.9) * (rng.random() < 0.3), rng.uniform(-0.8, 0.8)

    def developed(mosaic: ob.Image) -> ob.Image:
        mosaic = bayer.apply(mosaic * balance)
        problem = ob.Problem(mosaic, 0, operator=bayer)
        linear = (malvar(problem) if is_sharp else bayer.interpolate(mosaic)) @ matrix.T
        opponent = ob.colour.to_opponent((np.clip(linear, 0, 1) + 0.003) ** (1 / gamma))
        light = gaussian_filter(opponent[..., 0], blur)
        opponent[..., 0] = light + max(sharpening, 0) * (light - gaussian_filter(light, 1.2))
        opponent[..., 1:] = gaussian_filter(opponent[..., 1:], (chroma_blur, chroma_blur, 0))
        black = 0.003 ** (1 / gamma)
        return np.clip((ob.colour.from_opponent(opponent) - black) / (1 - black), 0, 1)

    noisy = developed(raw + spread * rng.standard_normal(raw.shape))
    if has_jpeg:
        noisy = _compressed(noisy, int(rng.integers(80, 99)), int(rng.integers(3)))
    return developed(raw), np.rint(255 * noisy) / 255
