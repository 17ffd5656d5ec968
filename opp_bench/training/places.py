"""Where a training writes, and how it avoids destroying earlier weights."""

import os
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from opp_bench.errors import InputError
from opp_bench.imaging.writing import write_file
from opp_bench.options.of_runs import Location
from opp_bench.plugins.method import Method
from opp_bench.support.built_in import is_built_in
from opp_bench.tracking.origins import is_installed

CURVES_TABLE, CURVES_PICTURE, FILTERS_PICTURE = "curves.csv", "curves.png", "filters.png"
BEST_SO_FAR = "best-so-far.npz"
TABLE_SO_FAR, PICTURE_SO_FAR = "curves-so-far.csv", "curves-so-far.png"


@dataclass(frozen=True)
class Places:
    """The absolute paths of the weights file, and of the folder for everything else."""

    weights: Path
    folder: Path

    def checkpoint(self, identity: str) -> Path:
        """Return the checkpoint's path. Different trainings do not replace each other's."""
        return self.folder / f"checkpoint-{identity[:12]}.npz"

    def keep_earlier(self) -> Path | None:
        """Copy any weights file into `earlier/N`, and move its curves there. Return that folder."""
        if not self.weights.exists():
            return None
        folders = (self.folder / "earlier" / str(number) for number in count(1))
        target = next(each for each in folders if not each.exists())
        write_file(target / self.weights.name, self.weights.read_bytes())
        for name in (CURVES_TABLE, CURVES_PICTURE, FILTERS_PICTURE):
            if (self.folder / name).exists():
                (self.folder / name).replace(target / name)
        return target


def shown(path: Path) -> str:
    """Return a path for a message: relative to the current folder, if it lies within that."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _is_shipped(method: Method) -> bool:
    """Tell whether the method's own weights file belongs to opp-bench or another package."""
    own = method.weights_file.absolute()
    return method.is_built_in or is_built_in(own) or is_installed(own)


def places_for(method: Method, out: Location | None) -> Places:
    """Return where to write, or raise `InputError` if the weights could not be written there."""
    own = method.weights_file.absolute()
    if out is None:
        weights = Path.cwd() / "weights" / own.name if _is_shipped(method) else own
        folder = Path.cwd() / "results" / "training" / own.stem
    else:
        weights = Path(os.path.abspath(Path(out).expanduser()))  # noqa: PTH100  (keeps links)
        folder = weights.with_name(f"{weights.stem}-training") if weights.name else weights
        if weights.suffix.lower() != ".npz" or weights.is_dir():
            raise InputError(f"--out names the weights file, so end it with .npz; not '{out}'.")
        if weights.exists() and (
            is_built_in(weights.resolve()) or (weights.resolve() == own and _is_shipped(method))
        ):
            raise InputError(
                f"{out} holds shipped weights, and is left alone. Choose another --out."
            )
    for place in (weights.parent, folder):
        nearest = next(each for each in (place, *place.parents) if each.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise InputError(f"Cannot write into {nearest}. Choose another place with --out.")
    return Places(weights, folder)
