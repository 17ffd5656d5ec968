"""What travels between the runner and a worker."""

from dataclasses import dataclass
from typing import Any, NamedTuple

OK = "ok"
UNAVAILABLE = "unavailable"


class Outcome(NamedTuple):
    """What became of one trial."""

    psnr: float | None = None
    ssim: float | None = None
    ciede2000: float | None = None
    iterations: int | None = None
    seconds: float | None = None
    converged: bool | None = None
    status: str = OK


class Report(NamedTuple):
    """A trial's outcome, with what it read and the version of the shipment that it had."""

    outcome: Outcome
    reads: dict[tuple[str, str], str] = {}  # noqa: RUF012  (never changed)
    version: int = 0


class Snapshot(NamedTuple):
    """The restored image of the batch's trial number `trial`, as PNG."""

    trial: int
    png: bytes


@dataclass(frozen=True)
class Batch:
    """Some trials on one degraded image, with all that is needed to run them anywhere."""

    samples: Any
    checksum: str
    sigma: float
    seed: int
    degradation: Any
    metrics: str
    trials: list[tuple[str, dict[str, Any]]]
    """Method names and parameters."""
    keep_above: float
    """A method's best result comes back as a `Snapshot` if it took this many seconds."""
