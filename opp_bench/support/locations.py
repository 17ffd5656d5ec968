"""The locations of the cache folder, and of built-in and users' files.

A workspace is a folder with `methods/`, `datasets/`, `experiments/` and `results/`. One is built
in, and the current folder is the user's.
"""

import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).resolve().parent.parent


_resolved = lru_cache(maxsize=1)(Path.resolve)  # `home` is called for every trial


def home() -> Path:
    """Return the folder for downloads and the trial cache, which `OPP_BENCH_HOME` can set."""
    chosen = os.environ.get("OPP_BENCH_HOME")
    if chosen:
        return _resolved(Path(chosen).expanduser().absolute())
    return platformdirs.user_cache_path("opp-bench")


def built_in_workspace() -> Path:
    """Return the built-in workspace: a folder inside an installed wheel, or the checkout's root."""
    packed = PACKAGE / "workspace"
    return packed if packed.is_dir() else PACKAGE.parent


def workspace_files(folder: str, suffix: str) -> list[Path]:
    """Return the files with `suffix` in `folder` of the built-in workspace, then of the user's."""

    def listing(root: Path) -> list[Path]:
        found = (root / folder).glob("*")
        return sorted(p for p in found if p.suffix.lower() == suffix and p.name[0] not in "._")

    ours = {path.name: path for path in listing(built_in_workspace())}
    # Skip exact copies of built-in files, which the current folder has if it is a checkout.
    theirs = [
        path
        for path in listing(Path.cwd().resolve())
        if path.is_file()
        and (path.name not in ours or path.read_bytes() != ours[path.name].read_bytes())
    ]
    return [*ours.values(), *theirs]


def named_files(folder: str) -> dict[str, Path]:
    """Return the TOML files in `folder` by lower-case stem. A user's file hides a built-in one."""
    return {path.stem.lower(): path for path in workspace_files(folder, ".toml")}


def built_in_experiments() -> set[str]:
    """Return the names of the experiments that ship with the package."""
    return {path.stem for path in (built_in_workspace() / "experiments").glob("*.toml")}


def is_experiment(name: str | os.PathLike[str]) -> bool:
    """Tell whether this argument of `run` is a file, or the name of a known experiment."""
    return Path(name).is_file() or str(name).lower() in named_files("experiments")


def is_built_in_experiment(name: str | os.PathLike[str]) -> bool:
    """Tell whether this argument of `run` stands for an experiment that ships with the package."""
    path = None if Path(name).is_file() else named_files("experiments").get(str(name).lower())
    return path is not None and path.parent == built_in_workspace() / "experiments"


def published_runs() -> dict[str, Path]:
    """Return the run folders that ship with the package, by name."""
    manifests = (built_in_workspace() / "results" / "published").glob("*/manifest.json")
    return {path.parent.name: path.parent for path in sorted(manifests)}


def drop_oldest(folder: Path, budget: int) -> None:
    """Delete the least recently modified files in `folder` until the rest fit in `budget` bytes."""
    with suppress(OSError):
        files = [(path.stat(), path) for path in folder.iterdir()]
        used = 0
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
            used += status.st_size
            if used > budget:
                path.unlink()
