"""Today's checkout and that of an earlier release, which git provides."""

import io
import shutil
import subprocess
import tarfile
from pathlib import Path

import opp_bench as ob
from opp_bench.support.locations import home

RELEASE = "9c5699e"
"""Release 1.0.0, against which speed is measured."""
ROOT = Path(__file__).resolve().parents[1]


def checkout_of(release: str, folder: Path) -> Path:
    """Unpack a commit into a folder, unless that is done, and give it today's benchmarks."""
    if not (marker := folder / f".{release}").exists():
        archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise ob.InputError(
                f"This needs a git clone that has {release}. Run: git fetch --unshallow"
            )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        marker.touch()
    shutil.copytree(ROOT / "benchmarks", folder / "benchmarks", dirs_exist_ok=True)
    return folder


def released() -> Path:
    """Return a checkout of `RELEASE`. It stays in the cache folder, with its compiled code."""
    return checkout_of(RELEASE, home() / "releases" / RELEASE)
