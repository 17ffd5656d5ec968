"""The weights file of a learned regularizer. docs/training.md describes its format."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pydantic
from numpy.typing import NDArray

from opp_bench.errors import InputError
from opp_bench.plugins.learned import Learned, Values, as_value
from opp_bench.support.array_files import DamagedFileError, packed, unpacked
from opp_bench.support.phrases import listed
from opp_bench.tracking import observer, reads

FORMAT = 1
WEIGHTS = "weights"
"""The parameter by which a learned method is given another weights file than its own."""
START = "start"
"""The value of `weights` that stands for the untrained values."""


class SeenImage(pydantic.BaseModel):
    """An image that a training has learned from, or was validated on."""

    name: str
    pixels: str
    """The checksum of its pixels, as a run's manifest has it."""
    grey_pixels: str
    """The checksum of its luma, which is what a run with `--grey` sees."""


class TrainingRecord(pydantic.BaseModel):
    """What a weights file says about one training. Further keys are kept as they are."""

    model_config = pydantic.ConfigDict(extra="allow")

    command: str
    dataset: str
    """The name of the data set, or the last part of its folder's path."""
    is_named_set: bool
    recipe: dict[str, Any]
    """The value of every option that bears on the result, defaults included."""
    identity: str
    """A digest of the recipe, the images, the method's code and the starting values."""
    seed: int
    steps: int
    seconds: float
    cores: int
    score: float
    """The validation score of these weights, in dB."""
    tighter_change: float | None = None
    """The change of the score under a tenfold tighter tolerance; None in an unfinished training."""


class Record(pydantic.BaseModel):
    """Where a set of weights comes from."""

    method: str = ""
    trainings: list[TrainingRecord] = []
    """The oldest is first. Each later one started from the result of the one before it."""
    images: list[SeenImage] = []


@dataclass(frozen=True, eq=False)
class Weights:
    """The values of a method's learned parameters, with their record."""

    arrays: Mapping[str, NDArray[Any]]
    record: Record = field(default_factory=Record)

    @classmethod
    def of(cls, values: Values, record: Record | None = None) -> "Weights":
        """Return the weights as a file holds them: arrays in float32, and numbers in float64."""
        arrays = {n: np.array(v, "<f4" if np.ndim(v) else "<f8") for n, v in values.items()}
        return cls(arrays, record or Record())

    @property
    def values(self) -> Values:
        """A new copy of each value, as the method's function gets it."""
        return {name: as_value(numbers) for name, numbers in self.arrays.items()}

    @property
    def checksum(self) -> str:
        """A digest of the names, shapes and values, which does not depend on the record."""
        digest = hashlib.sha256()
        for name, numbers in sorted(self.arrays.items()):
            digest.update(f"{name}{numbers.shape}".encode() + numbers.astype("<f8").tobytes())
        return digest.hexdigest()[:32]

    def as_bytes(self) -> bytes:
        """Return the content of the weights file."""
        return packed(self.arrays, {"format": FORMAT, **self.record.model_dump()})

    def misfit(self, learned: Mapping[str, Learned]) -> str | None:
        """Say why these weights do not suit a function's learned parameters; None if they do."""
        if lacking := [name for name in learned if name not in self.arrays]:
            return f"it has no values for {listed(lacking)}"
        if extra := [name for name in self.arrays if name not in learned]:
            return f"it has values for {listed(extra)}, which the function does not learn"
        for name, each in learned.items():
            if (stored := self.arrays[name]).shape != each.start.shape:
                return f"{name} has the shape {stored.shape} there, and {each.start.shape} here"
            if each.positive and stored.min() <= 0:
                return f"{name} is declared positive, and goes down to {stored.min():.3g} there"
        return None


@lru_cache(maxsize=16)
def _read(path: Path, _stamp: str) -> Weights:
    try:
        arrays, record = unpacked(path)
        if not isinstance(version := record.pop("format", None), int):
            raise DamagedFileError(str(path))
        if version <= FORMAT:
            if not all(a.dtype.kind == "f" and np.isfinite(a).all() for a in arrays.values()):
                raise DamagedFileError(str(path))
            return Weights(arrays, Record.model_validate(record))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (DamagedFileError, pydantic.ValidationError):
        raise InputError(
            f"{path} is damaged, or is not a weights file. Give one that `opp-bench train` wrote."
        ) from None
    raise InputError(
        f"{path} has the weights format {version}, and this opp-bench reads only up to {FORMAT}. "
        "Upgrade opp-bench."
    )


def read_weights(path: Path) -> Weights | None:
    """Return the weights in a file, or None if there is no such file.

    The file is read again only once it has changed. It counts as a read of the running trial even
    if it lies in an installed package, so that the cache and a cluster's workers learn of it.
    """
    with observer.paused():
        path = path.resolve() if ".." in path.parts else path.absolute()
        stamp = reads.stamp(str(path))
        observer.note("file", str(path), stamp)
        return None if stamp == reads.ABSENT else _read(path, stamp)
