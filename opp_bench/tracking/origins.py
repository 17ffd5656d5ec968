"""Telling the user's files and modules from those of opp-bench, the libraries and the system.

The user's files may be edited at any time, so their content is tracked. The others change only with
an installation, so their versions are enough.
"""

import os
import sys
from functools import lru_cache
from pathlib import Path

from opp_bench.support.locations import PACKAGE
from opp_bench.support.sources import files_digest

SHARED_PACKAGE = "opp_bench_self_contained"
"""The package that self-contained plug-in files are imported as."""
_RELEASED_LIST = Path(__file__).with_name("released.sha256")

_INSTALLED = {"site-packages", "dist-packages"}
_SYSTEM = "/proc /sys /etc /bin /sbin /lib /lib64 /System /Library /dev/fd /dev/null /dev/tty"
_DEVICES = "/dev/random /dev/urandom /dev/zero /dev/stdin /dev/stdout /dev/stderr"
_NOT_THE_USERS = tuple(
    f"{Path(str(folder))}{os.sep}"
    for folder in (
        PACKAGE,
        Path(os.__file__).parent,
        *_SYSTEM.split(),
        *_DEVICES.split(),
        *(
            Path(prefix, part)
            for prefix in {"/usr", "/usr/local", sys.prefix, sys.base_prefix}
            for part in ("bin", "sbin", "lib", "lib64", "share", "include", "DLLs", "Scripts")
        ),
    )
)
_NEVER_SWAPPED = {"__main__", "__mp_main__", "opp_bench", SHARED_PACKAGE}
_claimed: set[str] = set()


def claim(path: Path) -> None:
    """Count a folder or file that holds methods as the user's, even among installed packages."""
    if is_library(str(path)):
        _claimed.add(f"{path}{os.sep}")
        is_library.cache_clear()


def claimed() -> tuple[str, ...]:
    """Return the paths that `claim` has made the user's."""
    return tuple(sorted(_claimed))


@lru_cache(maxsize=20_000)
def is_library(path: str) -> bool:
    """Return whether a path belongs to opp-bench, Python, the system or an installed package."""
    text = path + os.sep
    for folder in _claimed:
        if text.startswith(folder):
            return not _INSTALLED.isdisjoint(Path(text.removeprefix(folder)).parts)
    installed = not _INSTALLED.isdisjoint(Path(path).parts)
    return installed or text.startswith(("<frozen ", *_NOT_THE_USERS))


def is_installed(path: Path) -> bool:
    """Return whether a path lies among the installed packages, whoever has claimed it."""
    return not _INSTALLED.isdisjoint(path.parts)


def location_of(module: object) -> str:
    """Return a module's file, or a namespace package's first folder; "" if it has neither."""
    try:
        attributes = object.__getattribute__(module, "__dict__")  # does not wake a lazy module
        return str(attributes.get("__file__") or next(iter(attributes.get("__path__", ())), ""))
    except (AttributeError, KeyError, TypeError):
        return ""


def has_users_file(module: object) -> bool:
    """Return whether a module comes from a file or folder of the user's."""
    return bool(location := location_of(module)) and not is_library(location)


def is_users_module(name: str) -> bool:
    """Return whether the module `name` lies in a package of the user's that is imported now."""
    top = name.partition(".")[0]
    return top not in _NEVER_SWAPPED and has_users_file(sys.modules.get(top))


def is_released_copy(path: Path) -> bool:
    """Return whether this is an unedited copy of an earlier release's method file."""
    if (name := f"  {path.name}\n") not in (released := _RELEASED_LIST.read_text()):
        return False
    return files_digest([path]) + name in released
