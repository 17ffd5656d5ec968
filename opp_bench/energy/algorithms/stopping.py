"""The stopping rule of a solve that is not majorised."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from opp_bench.energy.language.guided_maps import GuidedMap
from opp_bench.energy.language.misfits import rms
from opp_bench.energy.language.terms import Regularizer
from opp_bench.imaging.arrays import Image, halved
from opp_bench.problems.linear_map import factors_of

TOLERANCE = 1e-3
"""The default `tolerance` of `solve`."""
MAX_ITERATIONS = 20_000
"""The default `max_iterations` of `solve`."""

_TEST_SPACING = 1.3
"""Each convergence test comes after this many times the iterations of the one before."""
_EXCESS_SHARE = 1 / 40
"""The relative error that a constraint may keep, as a share of the tolerance."""
_IMBALANCE_SHARE, _IMBALANCE_LIMITS = 10, (1e-3, 0.15)
"""`Solve.imbalance` may be this multiple of the tolerance, kept within these limits. Above the
upper one, the first short steps from a good start would pass for convergence."""
_PATH_SHARE, _PATH_SHARE_PER_TOLERANCE = 0.15, 30
"""The last move may be this share of all moves, or this multiple of the tolerance if larger."""
_ROUNDING = 3e-8
"""A move of this RMS or less is only a rounding error."""
_GUIDED_TIGHTENING = 0.25
_USUAL_CONTRAST = 0.04
"""The RMS difference between neighbouring blocks of 4×4 pixels that most photographs exceed."""
_LEAST_SCALE = 0.01
"""The smallest residual that any tightening leads to."""


def tightening_for(energy: Regularizer, task: str, start: Image) -> float:
    """Return the factor by which a solve's last move must be smaller than usual.

    A guided map couples some pixels only weakly, and those converge more slowly. An image of
    low contrast is restored with little error, so a small move still changes its PSNR. Only in
    denoising does the residual allow for that.
    """
    maps = (each for term in energy.terms for each in factors_of(term.operator))
    factor = _GUIDED_TIGHTENING if any(isinstance(each, GuidedMap) for each in maps) else 1.0
    if task == "denoise" or min(start.shape[:2]) < 16:
        return factor
    blocks = halved(halved(start))
    contrast = math.hypot(*(rms(np.diff(blocks, axis=axis)) for axis in (0, 1))) / math.sqrt(2)
    return factor * min(contrast / _USUAL_CONTRAST, 1) ** 3


class Solve(Protocol):
    """What the rule needs of a solve. `DataStep` describes the members."""

    block: int
    excess: float
    refit_error: float
    strength: float
    smallest_residual: float
    is_stuck: bool
    """Whether further iterations would change nothing."""

    def advance(self) -> None: ...

    def distances(self, remember: bool = False) -> tuple[float, float]: ...

    def imbalance(self) -> float:
        """Return the RMS gradient of the whole energy, relative to that of its terms."""


class Stop(NamedTuple):
    """When a solve stops. The first two values are as for `solve`."""

    tolerance: float = TOLERANCE
    max_iterations: int = MAX_ITERATIONS
    scale: float | None = None
    """A fixed number that the tolerance is relative to, in place of the residual."""
    tightening: float = 1.0
    """A further factor on the move that is allowed; see `tightening_for`."""

    def is_feasible(self, step: Solve) -> bool:
        """Return whether any ball constraint is met, and any bound of `Backend.refit` is tight."""
        allowed = max(_EXCESS_SHARE * self.tolerance, 1e-6)
        return max(abs(step.excess), step.refit_error * step.strength) <= allowed

    def is_settled(self, step: Solve, moves: list[float] | None = None) -> bool:
        """Return whether u is feasible and has hardly moved since the last call.

        The move is compared with the tolerance times the residual Ku − g, both as RMS. Short steps
        give small moves far from a minimiser too. So with smooth terms, the energy's gradient must
        be small as well. If the earlier `moves` are given, this one is appended to them, and must
        be a small share of their sum.
        """
        residual, moved = step.distances(remember=True)
        scale = self.scale or max(residual, step.smallest_residual)
        is_still = moved <= self.tolerance * max(self.tightening * scale, _LEAST_SCALE)
        if moves is not None:
            moves.append(moved)
            share = max(_PATH_SHARE, _PATH_SHARE_PER_TOLERANCE * self.tolerance)
            is_still &= moved <= max(share * sum(moves), _ROUNDING)
        allowed = float(np.clip(_IMBALANCE_SHARE * self.tolerance, *_IMBALANCE_LIMITS))
        is_balanced = step.imbalance() <= allowed
        return self.is_feasible(step) and (is_still or step.is_stuck) and is_balanced


def converge(
    step: Solve, stop: Stop, report: Callable[[int], None] | None = None
) -> tuple[int, bool]:
    """Iterate until the last quarter or so of the iterations have hardly moved u.

    `report` is called with the number of iterations after each block.

    Returns:
        The number of iterations, and whether u settled before `stop.max_iterations`.
    """
    done, next_test, converged = 0, step.block, False
    moves: list[float] = []
    step.distances(remember=True)
    while done < stop.max_iterations and not (converged or step.is_stuck):
        step.advance()
        done += step.block
        if done >= next_test or step.is_stuck:
            converged = stop.is_settled(step, moves)
            next_test = math.ceil(done * _TEST_SPACING)
        if report:
            report(done)
    return done, converged
