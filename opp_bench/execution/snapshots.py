"""Restored images kept for the report, so that it need not repeat slow solves."""

import hashlib
from contextlib import suppress
from pathlib import Path

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.imaging.files import decode_samples
from opp_bench.imaging.writing import write_file
from opp_bench.support.checked_files import read_checked, with_checksum
from opp_bench.support.locations import drop_oldest, home

LARGEST_SIDE = 512
_BUDGET_BYTES = 2**30


def central_crop(image: Image, side: int = LARGEST_SIDE) -> Image:
    """By default the part of a large image that reports show, at its own resolution."""
    top, left = (max(length - side, 0) // 2 for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def snapshot_path(
    checksum: str, sigma: float, seed: int, method: str, params: str, psnr: float
) -> Path:
    """A result is known by its trial and its exact score, all of which a run folder records."""
    identity = (checksum, float(sigma), int(seed), method, params, f"{psnr:.6f}")
    return home() / "snapshots" / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}.png"


def keep(path: Path, png: bytes) -> None:
    with suppress(InputError):  # it can be made again
        write_file(path, with_checksum(path, png))


def recall(path: Path) -> Image | None:
    png = read_checked(path)
    return None if png is None else as_image(decode_samples(png, path.name))


def prune() -> None:
    drop_oldest(home() / "snapshots", _BUDGET_BYTES)
