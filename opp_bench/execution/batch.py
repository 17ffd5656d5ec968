"""The messages that travel between the runner and a worker."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from opp_bench.support.declarations import key_of
from opp_bench.tracking.reads import Reads

OK = "ok"
UNAVAILABLE = "unavailable"
RESCORED = "rescored"
"""The status of a kept result to which a worker has only added scores."""


class Point(NamedTuple):
    """The energy and the PSNR at one iteration of a solve."""

    iteration: int
    seconds: float
    energy: float | None
    psnr: float
    reference: float | None = None
    """The energy at the end of the trial's reference run, if it has one."""
    reference_error: float | None = None
    """The largest distance from `reference` of the energies in that run's second half."""
    reference_iterations: int = 0


class Outcome(NamedTuple):
    """What became of one trial, or of one call to a plug-in within it."""

    psnr: float | None = None
    ssim: float | None = None
    ciede2000: float | None = None
    iterations: int | None = None
    seconds: float | None = None
    converged: bool | None = None
    status: str = OK
    further: Mapping[str, float] = {}
    """The other scores by name. Under a border or quantisation, the standard three are here too."""
    result: Any = None
    """What the call returned. For a whole trial this is the restored image, if it is to be kept."""
    trace: tuple[Point, ...] = ()
    reads: Mapping[str, Reads] = {}
    """What the method and each further score have read, by their keys."""
    score_failure: str = ""
    """Why a further score is missing. The restored image and the other scores are still sound."""
    leftover: str = ""
    """The name of a value that a trial has changed for the next, if any has."""
    formula: str = ""
    """The energy that a regularizer stated, as text."""
    warnings: tuple[str, ...] = ()
    """The warnings that an energy of the method is wrong, or is probably not what was meant."""
    is_convex: bool | None = None
    """Whether all the stated energies that the method minimised are convex. None if it had none."""

    def scores(self, names: Iterable[str]) -> list[float | None]:
        """Return the scores of these names, as the run's tables are to show them."""
        known = dict(zip(self._fields[:3], self[:3], strict=True)) | dict(self.further)
        return [known.get(name) for name in names]

    def all_reads(self) -> Reads:
        """Return the reads of all plug-ins together."""
        return {read: value for each in self.reads.values() for read, value in each.items()}

    def with_score(self, name: str, call: "Outcome") -> "Outcome":
        """Return this outcome with one further score, given the outcome of the call to it."""
        reads = {**self.reads, key_of("metric", name): call.all_reads()}
        new = self._replace(reads=reads, leftover=self.leftover or call.leftover)
        if call.result is None:
            reason = call.status.partition(": ")[2]
            return new._replace(score_failure=f"failed: the score {name}: {reason}")
        return new._replace(further={**self.further, name: call.result})


class Trial(NamedTuple):
    """One method with one value for each parameter, as a worker is asked to run it."""

    method: str
    params: dict[str, Any]
    further: tuple[str, ...] = ()
    """The scores to compute besides the standard three."""
    kept: Any = None
    """The restored image, if it was kept and only lacks the further scores."""
    external: Any = None
    """The restored image, if another program has made it."""


@dataclass(frozen=True)
class Batch:
    """Some trials on one degraded image, with all that is needed to run them on any machine."""

    samples: Any
    """The pixels of the clean image and, in a paired set, of the degraded one."""
    checksum: str
    sigma: float
    seed: int
    degradation: Any
    metrics: str
    conventions: Any
    trials: list[Trial]
    keep_above: float
    """A restored image is sent back if its solve took at least this many seconds."""
    is_traced: bool = False
    recurs: bool = False
    """Whether later batches return to this degraded image, as the rounds of a search do."""
    has_time_limit: bool = True
    factor: float = 1.0
    """The factor by which the degraded image is multiplied, to measure the effect of rounding."""
