"""Fetching a network's published weights ahead of their first use, also from a local copy."""

from pathlib import Path

from opp_bench.data.archives import files_in
from opp_bench.errors import InputError
from opp_bench.imaging.writing import write_file
from opp_bench.solvers.networks.weights import (
    PUBLISHED,
    downloaded,
    is_pinned,
    stored,
    weights_folder,
)


def _take_from(origin: Path, name: str, files: list[str]) -> None:
    """Store these files of a network. Each is recognised by its checksum, under any name."""
    lacking = list(files)
    try:
        for _, content in files_in(origin, {Path(file).suffix for file in files}):
            for file in [each for each in lacking if is_pinned(name, each, content)]:
                write_file(weights_folder(name) / file, content)
                lacking.remove(file)
    except OSError as error:
        raise InputError(f"Cannot read {origin}: {error.strerror or error}.") from error
    if lacking:
        addresses = " and ".join(f"{PUBLISHED[name].address}/{file}" for file in lacking)
        raise InputError(
            f"In {origin}, no file has the checksum of {' or '.join(lacking)}. "
            f"Add an unaltered copy of {addresses}"
        )


def fetch_weights(name: str, origin: Path | None = None) -> Path:
    """Make sure that all of a network's files are stored, and return their folder.

    Missing ones come from `origin`, a local folder, file or archive, or else are downloaded.
    """
    missing = [file for file in PUBLISHED[name].files if stored(name, file) is None]
    if origin is None:
        for file in missing:
            downloaded(name, file)
    elif missing:
        _take_from(origin, name, missing)
    return weights_folder(name)
