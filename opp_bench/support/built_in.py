"""Telling the files that came with opp-bench from those of the user.

This decides how a method is labelled, and whether published scores may stand for it. It has no
bearing on how the method is run or timed.
"""

import hashlib
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

from opp_bench.support.locations import PACKAGE, built_in_workspace
from opp_bench.support.sources import package_files

_UNPACKING_SECONDS = 60


def git(checkout: Path, *words: str) -> str:
    """Run git in `checkout` and return its output. Raise `CalledProcessError` if it fails."""
    command = ["git", "--no-optional-locks", "-C", str(checkout), *words]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


@cache
def _shipped_blobs(checkout: Path) -> str:
    """Return git's listing of `methods/` as of the last commit to the package or its changelog.

    The user's own later commits therefore do not count. Without git, the listing is empty.
    """
    with suppress(OSError, subprocess.CalledProcessError):
        if (checkout / ".git").exists():
            commit = git(checkout, "log", "-1", "--format=%H", "--", "opp_bench", "CHANGELOG.md")
            return git(checkout, "ls-tree", commit, "methods/") + "\n"
    return ""


@cache
def _unpacked_at() -> float:
    return max(file.stat().st_mtime for file in package_files()) + _UNPACKING_SECONDS


def can_miss_edits() -> bool:
    """Return whether this is a source folder without git, where only file times show an edit."""
    workspace = built_in_workspace()
    return not workspace.is_relative_to(PACKAGE) and not _shipped_blobs(workspace)


def is_built_in(path: Path) -> bool:
    """Return whether a file came with opp-bench, and has not been edited since.

    In a checkout the folder alone does not say so, since users add and edit method files there.
    """
    if path.is_relative_to(PACKAGE):
        return True
    if path.parent != built_in_workspace() / "methods" or not path.is_file():
        return False
    if not (listing := _shipped_blobs(built_in_workspace())):
        return path.stat().st_mtime <= _unpacked_at()
    content = path.read_bytes()
    if path.suffix == ".py":  # git may have changed its line ends, but not the bytes of weights
        content = content.replace(b"\r\n", b"\n")
    blob = hashlib.sha1(b"blob %d\0%b" % (len(content), content), usedforsecurity=False)
    return f"{blob.hexdigest()}\tmethods/{path.name}\n" in listing
