"""All that a training has done so far. Stored as a checkpoint, it lets the training resume."""

import warnings
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from opp_bench.imaging.writing import write_file
from opp_bench.support.array_files import DamagedFileError, packed, unpacked
from opp_bench.training.coordinates import Vector

Row = dict[str, Any]
"""One validation, with the columns of curves.csv."""


@dataclass
class State:
    """The state between two steps. Random numbers follow from the seed and `step` alone."""

    vector: Vector
    """The present weights, in the training's `Coordinates`."""
    best: Vector
    """The weights with the best validation score so far."""
    mean: Vector
    """Adam's running mean of the gradient."""
    square: Vector
    """Adam's running mean of the gradient's square."""
    reached: Vector
    """1 for each entry that has had a gradient other than 0."""
    step: int = 0
    seconds: float = 0
    updates: int = 0
    """The steps that Adam has taken since it was last reset."""
    setbacks: int = 0
    """How often the training has gone back to the best weights. Each time halves the rate."""
    norms: list[float] = field(default_factory=list)
    """The lengths of the latest patches' gradients, before clipping."""
    faults: list[str] = field(default_factory=list)
    """For each of the latest patches, why it gave no gradient; empty if it gave one."""
    skipped: int = 0
    """The number of all patches that gave no gradient."""
    smoothed: bool = False
    """Whether a term that is not smooth was smoothed for a gradient."""
    scores: list[float] = field(default_factory=list)
    """The score of each training patch since the last validation; NaN if it gave no gradient."""
    rows: list[Row] = field(default_factory=list)
    best_row: int = 0
    due: float = 0
    """The share of the schedule at which the next validation is due."""

    @classmethod
    def fresh(cls, size: int) -> "State":
        """Return the state before the first step, for this many learned numbers."""
        return cls(*np.zeros((5, size)))

    def save(self, path: Path) -> None:
        """Replace the checkpoint at `path` atomically."""
        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}
        write_file(path, packed(arrays, {n: v for n, v in parts.items() if n not in arrays}))

    @classmethod
    def load(cls, path: Path) -> "State | None":
        """Return the state in a checkpoint, or None if there is none that can be used."""
        try:
            arrays, record = unpacked(path)
            return cls(**(record | arrays))  # type: ignore[arg-type]
        except FileNotFoundError:
            return None
        except (DamagedFileError, TypeError):
            warnings.warn(f"{path} is damaged, so the training starts again.", stacklevel=2)
            return None
