"""Where things are kept."""

import os
from contextlib import suppress
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).resolve().parent.parent


def home() -> Path:
    """The folder for downloads and the trial cache."""
    chosen = os.environ.get("OPP_BENCH_HOME")
    return (
        Path(chosen).expanduser().resolve() if chosen else platformdirs.user_cache_path("opp-bench")
    )


def built_in_workspace() -> Path:
    """Inside the package when installed from a wheel; otherwise the root of the checkout."""
    packed = PACKAGE / "workspace"
    return packed if packed.is_dir() else PACKAGE.parent


def workspace_files(folder: str, suffix: str) -> list[Path]:
    """The built-in workspace's files in `folder`, then those of the current folder."""

    def listing(root: Path) -> list[Path]:
        found = (root / folder).glob("*")
        return sorted(p for p in found if p.suffix.lower() == suffix and p.name[0] not in "._")

    ours = {path.name: path for path in listing(built_in_workspace())}
    # In a checkout, the current folder holds the very files that were installed.
    theirs = [
        path
        for path in listing(Path.cwd().resolve())
        if path.is_file()
        and (path.name not in ours or path.read_bytes() != ours[path.name].read_bytes())
    ]
    return [*ours.values(), *theirs]


def named_files(folder: str) -> dict[str, Path]:
    """TOML files by lower-case name. The user's own take the place of built-in ones."""
    return {path.stem.lower(): path for path in workspace_files(folder, ".toml")}


def published_runs() -> dict[str, Path]:
    """The run folders that ship with the package, by name."""
    manifests = (built_in_workspace() / "results" / "published").glob("*/manifest.json")
    return {path.parent.name: path.parent for path in sorted(manifests)}


def drop_oldest(folder: Path, budget: int) -> None:
    """Remove files until the rest fit in `budget` bytes."""
    with suppress(OSError):
        files = [(path.stat(), path) for path in folder.iterdir()]
        used = 0
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
            used += status.st_size
            if used > budget:
                path.unlink()
