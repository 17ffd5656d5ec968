"""The weights that the authors of networks have published: where they are, and their checksums.

None of them ships with this package. Each file is downloaded on first use, or taken from the user's
own copy, and is checked against its pinned SHA-256 before any of it is parsed.
"""

import hashlib
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from opp_bench.errors import InputError, UnavailableError
from opp_bench.imaging.writing import write_file
from opp_bench.support.announcements import announce
from opp_bench.support.downloads import download, reason_for, with_retries
from opp_bench.support.locations import home


class Weights(NamedTuple):
    """The published files of one network."""

    credit: str
    terms: str
    address: str
    """The address of the folder that holds the files, at a pinned commit."""
    files: dict[str, str]
    """The SHA-256 of each file by its name. The first is for colour, and any second is for grey."""


_GITHUB = "https://raw.githubusercontent.com"
_NO_LICENCE = "The authors state no licence, so ask them before you redistribute the weights"
PUBLISHED = {
    "ffdnet": Weights(
        "Zhang, Zuo and Zhang, 2018",
        _NO_LICENCE,
        f"{_GITHUB}/cszn/FFDNet/e787f46df2f374ff3591186706229cb9a0591fea/models",
        {
            "FFDNet_color.mat": "a4b5a9da21294ab9ba6ed5c6cc459c46dff20c025eb7d3ab82e8e0bb00541793",
            "FFDNet_gray.mat": "14c231e87a444a9bd85b0b5e174e73b4f6ac50bf4050e75a0d3f4d69f77a2093",
        },
    ),
    "dncnn-blind": Weights(
        "Zhang, Zuo, Chen, Meng and Zhang, 2017",
        _NO_LICENCE,
        f"{_GITHUB}/cszn/DnCNN/e93b27812d3ff523a3a79d19e5e50d233d7a8d0a/model",
        {"GD_Color_Blind.mat": "57db5437a44037e7675a99042fe7b14d3dcdf1c333d3ec665855566e8a59795c"},
    ),
    "tdv": Weights(
        "Kobler, Effland, Kunisch and Pock, 2020",
        "The weights have the MIT licence",
        f"{_GITHUB}/VLOGroup/tdv/fe220b3c392ac6921b3523b52d7c72de70318397/checkpoints",
        {
            "tdv3-3-25-f32-color.pth": (
                "5d9c1182f9538c1e7e64e5df8806571e643fadf8f43af672901198f9924ecb12"
            )
        },
    ),
}
_PAUSE_SECONDS = 60
_failures: dict[str, tuple[float, str]] = {}
"""The time and reason of each address's last failure, so that not every trial waits for it."""


def weights_folder(name: str) -> Path:
    """Return the folder in which a network's downloaded or imported files are kept."""
    return home() / "weights" / name


def is_pinned(name: str, file: str, content: bytes) -> bool:
    """Tell whether `content` is that of the network's published file of this name."""
    return hashlib.sha256(content).hexdigest() == PUBLISHED[name].files[file]


def stored(name: str, file: str) -> bytes | None:
    """Return the content of a file that was fetched before, or None if it is absent or damaged."""
    with suppress(OSError):
        if is_pinned(name, file, content := (weights_folder(name) / file).read_bytes()):
            return content
    return None


def downloaded(name: str, file: str) -> bytes:
    """Download and store one of a network's files, and return its content."""
    address = f"{PUBLISHED[name].address}/{file}"
    failed_at, reason = _failures.get(address, (None, ""))
    if failed_at is None or time.monotonic() > failed_at + _PAUSE_SECONDS:
        announce(f"Downloading {file}, by {PUBLISHED[name].credit}. {PUBLISHED[name].terms}.")
        try:
            with tempfile.TemporaryDirectory() as scratch:
                content = with_retries(partial(download, address, Path(scratch, file))).read_bytes()
        except OSError as error:
            reason = reason_for(error)
        else:
            if is_pinned(name, file, content):
                write_file(weights_folder(name) / file, content)
                return content
            reason = "wrong checksum"
        _failures[address] = time.monotonic(), reason
    files = " and ".join(PUBLISHED[name].files)
    raise UnavailableError(
        f"{address} cannot be downloaded ({reason}); get {files} on a machine that can reach that "
        f"address, then run: opp-bench fetch {name} --from FOLDER"
    )


def content_of(name: str, file: str, folder: str = "") -> bytes:
    """Return the checked content of one of a network's files.

    It is read from `folder`, which may also be the file itself. Without one, it is downloaded
    unless it has been fetched before.
    """
    if not folder:
        return stored(name, file) or downloaded(name, file)
    path = Path(folder).expanduser()
    path = path if path.is_file() else path / file
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); correct {name}.weights") from None
    if not is_pinned(name, file, content):
        raise InputError(
            f"{path} is not the authors' {file}, since its checksum differs; use an unaltered "
            "copy, or run other weights through ob.network"
        )
    return content
