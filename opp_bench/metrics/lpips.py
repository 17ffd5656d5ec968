"""The learned perceptual image patch similarity, LPIPS, from its authors' package `lpips`.

That package holds the linear weights. It takes AlexNet from torchvision, which looks for the
weights in PyTorch's own cache. They are put there first, and checked, so that a failed download or
a wrong file gives a clear error.

References:
    R. Zhang, P. Isola, A. A. Efros, E. Shechtman and O. Wang, "The unreasonable effectiveness of
    deep features as a perceptual metric", CVPR, 2018.
"""

import hashlib
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.metrics.metric import metric
from opp_bench.support.announcements import announce
from opp_bench.support.downloads import download, reason_for, with_retries
from opp_bench.support.installing import pip_command

_FILE = "alexnet-owt-7be5be79.pth"
_ADDRESS = f"https://download.pytorch.org/models/{_FILE}"
_SHA256 = "7be5be791159472b1fbf3c69796f7cb30dca7ad8466c2df70058c37116cdee02"


def _is_alexnet(path: Path) -> bool:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == _SHA256


def _provide_alexnet(path: Path) -> None:
    """Make sure that `path` holds torchvision's AlexNet. It is downloaded if there is no file."""
    try:
        if path.exists():
            if _is_alexnet(path):
                return
            raise InputError(
                f"lpips cannot use {path}, since its checksum is not that of torchvision's "
                "AlexNet. Delete the file, and it is downloaded again."
            )
        announce("Downloading torchvision's AlexNet for lpips (244 MB).")
        path.parent.mkdir(parents=True, exist_ok=True)
        # Other processes must never find a part of the file under its name.
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            copy = with_retries(partial(download, _ADDRESS, Path(scratch, _FILE)))
            if not _is_alexnet(copy):
                raise OSError("wrong checksum")
            copy.replace(path)
    except OSError as error:
        raise InputError(
            f"lpips cannot get the weights of AlexNet ({reason_for(error)}). Download {_ADDRESS} "
            f"on a machine that can reach it, and save it as {path}"
        ) from None


@cache
def _network() -> Any:
    """Return the package's network with its trained weights, or raise `InputError`."""
    # The package calls torchvision with an argument that is deprecated.
    with warnings.catch_warnings(action="ignore"):
        try:
            import torch
            from lpips import LPIPS
        except (ImportError, OSError, RuntimeError) as error:  # a mismatched torchvision, too
            raise InputError(
                f"lpips needs PyTorch, torchvision and the package lpips ({error}). "
                f"Run: {pip_command({'opp-bench[learned]'})}"
            ) from None
        _provide_alexnet(Path(torch.hub.get_dir(), "checkpoints", _FILE))
        # Building the layers draws random numbers, which must not advance the caller's generator.
        with torch.random.fork_rng(devices=()), torch.device("cpu"):
            return LPIPS(net="alex", version="0.1", verbose=False).float()


@metric(
    "lpips",
    higher_is_better=False,
    digits=3,
    label="LPIPS",
    margin=0.002,
    smallest=31,  # AlexNet's last pooling layer has no output for less
    setup=_network,
    replaceable=True,
)
def lpips(reference: Image, image: Image) -> float:
    """Version 0.1 with AlexNet, at full size.

    Return the distance between the two images' features, computed on the CPU in single precision.
    """
    network = _network()
    import torch

    x, y = (
        torch.from_numpy(np.array(each.transpose(2, 0, 1)[None], np.float32, order="C"))
        for each in (reference, image)
    )
    with torch.no_grad(), torch.autocast("cpu", enabled=False):
        return float(network(x, y, normalize=True))  # this takes [0, 1] to the network's [−1, 1]
