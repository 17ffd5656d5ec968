"""The checksums of a run folder's files, which reveal any later change to them.

They guard against slips and casual edits. Anyone can write new checksums, so `verify` also checks
that the files are consistent with each other.
"""

import gzip
import hashlib
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from opp_bench.imaging.writing import write_file
from opp_bench.runs.manifest import Manifest

FILE = "checksums.sha256"
PRIMARY = ("manifest.json", "trials.csv", "search.csv")
"""The files from which all the others of a run are derived."""
_BINARY = (".png", ".pdf")


def _digest(folder: Path, name: str) -> str | None:
    """Return a file's SHA-256, or None if it cannot be read.

    Compressing the file with gzip, or giving it Windows line ends, does not change the result.
    """
    path = folder / name
    try:
        if path.exists():
            content = path.read_bytes()
        else:
            content = gzip.decompress((folder / f"{name}.gz").read_bytes())
    except (OSError, EOFError, ValueError, zlib.error):
        return None
    text = content if path.suffix in _BINARY else content.replace(b"\r\n", b"\n")
    return hashlib.sha256(text).hexdigest()


def listed_in(folder: Path) -> dict[str, str]:
    """Return the recorded checksums by file name. A run of an older release has none."""
    try:
        lines = (folder / FILE).read_text("utf-8", "replace").splitlines()
    except OSError:
        return {}
    entries = (line.partition("  ") for line in lines)
    # Listed files may be read or removed, so a path that leads out of the folder is ignored.
    return {n: digest for digest, _, n in entries if Path(n).parent in (Path(), Path("figures"))}


def record(folder: Path, names: Iterable[str]) -> None:
    """Record the current checksums of the named files, and drop any that is gone from the list."""
    _write(folder, listed_in(folder) | {name: _digest(folder, name) for name in names})


def copy(folder: Path, target: Path) -> None:
    """Give `target` the checksums that `folder` has recorded for the files that were copied."""
    if digests := {n: digest for n, digest in listed_in(folder).items() if _digest(target, n)}:
        _write(target, digests)


def _write(folder: Path, digests: Mapping[str, str | None]) -> None:
    lines = [f"{digest}  {name}\n" for name, digest in sorted(digests.items()) if digest]
    write_file(folder / FILE, "".join(lines))


def changes(folder: Path, manifest: Manifest, primary: bool = False) -> Iterator[str]:
    """Yield a sentence for each file that has changed or is missing since it was written.

    With `primary`, only the files in `PRIMARY` are checked.
    """
    digests = listed_in(folder)
    for name in PRIMARY if "checksums" in manifest else ():
        if name not in digests and _digest(folder, name):
            yield f"{FILE} is missing, or lacks {name}."
    for name, digest in digests.items():
        if (name in PRIMARY or not primary) and (found := _digest(folder, name)) != digest:
            if found:
                yield f"{name} has changed since it was written."
            elif not name.startswith(("figures/", "report")):  # may be deleted to save space
                yield f"{name} is missing or unreadable."
