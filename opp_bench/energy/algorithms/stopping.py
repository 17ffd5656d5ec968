"""The stopping rule of a solve that is not majorised.

A change of u by a small share of its error ‖u − truth‖ changes PSNR by at most 8.7 dB times that
share, and usually by far less. So a solve stops when u's distance from the minimiser is small
compared with that error. Neither is known, so each algorithm estimates both, in its methods
`distance_left` and `progress`.
"""

import math
from collections.abc import Callable, Sequence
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
TEST_SPACING = 1.3
"""Each convergence test comes after this many times the iterations of the one before."""
_EXCESS_SHARE, _REFIT_SHARE = 1 / 2, 1 / 40
"""The shares of the tolerance by which a ball, and a bound of `Backend.refit`, may be missed."""
_RADIUS_FACTOR = 2
"""For a ball, the error's scale counts as no more than this times the radius."""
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


def guided_tightening(energy: Regularizer) -> float:
    """Return the factor by which a solve's last move must be smaller than usual.

    A guided map couples some pixels only weakly, and those converge more slowly.
    """
    maps = (each for term in energy.terms for each in factors_of(term.operator))
    return _GUIDED_TIGHTENING if any(isinstance(each, GuidedMap) for each in maps) else 1.0


def tightening_for(energy: Regularizer, task: str, start: Image) -> float:
    """Return that factor for the quasi-Newton method, which takes the residual for the error.

    An image of low contrast is restored with little error, so a small move still changes its PSNR.
    Only in denoising does the residual allow for that.
    """
    factor = guided_tightening(energy)
    if task == "denoise" or min(start.shape[:2]) < 16:
        return factor
    blocks = halved(halved(start))
    contrast = math.hypot(*(rms(np.diff(blocks, axis=axis)) for axis in (0, 1))) / math.sqrt(2)
    return factor * min(contrast / _USUAL_CONTRAST, 1) ** 3


class Move(NamedTuple):
    """The RMS change of u between two counts of iterations."""

    start: int
    end: int
    length: float


class Solve(Protocol):
    """What the rule needs of a solve. `DataStep` describes the members."""

    block: int
    radius: float
    excess: float
    refit_error: float
    strength: float
    is_stuck: bool
    """Whether further iterations would change nothing."""

    def advance(self) -> None: ...

    def progress(self, tightening: float = 1.0) -> tuple[float, float]:
        """Return the scale of u's error times `tightening`, and u's move since the last call."""

    def distance_left(self, moves: Sequence[Move]) -> float:
        """Return an estimate of u's distance from the minimiser, up to a constant factor."""

    def imbalance(self) -> float:
        """Return the RMS gradient of the whole energy, relative to that of its terms."""


class Stop(NamedTuple):
    """When a solve stops. The first two values are as for `solve`."""

    tolerance: float = TOLERANCE
    max_iterations: int = MAX_ITERATIONS
    scale: float | None = None
    """A fixed number that the tolerance is relative to, in place of the error's scale."""
    tightening: float = 1.0
    """A further factor on the move that is allowed; see `tightening_for`."""

    def is_feasible(self, step: Solve, scale: float = math.inf) -> bool:
        """Return whether any ball constraint is met, and any bound of `Backend.refit` is tight.

        The residual may miss the radius by a share of the radius or of `scale`, whichever is less.
        """
        # PSNR depends so much on the residual that a loose tolerance does not loosen the ball.
        share = _EXCESS_SHARE * min(self.tolerance, TOLERANCE)
        allowed = share * min(_RADIUS_FACTOR * step.radius, scale)
        is_met = abs(step.excess) * step.radius <= max(allowed, _ROUNDING)
        is_tight = step.refit_error * step.strength <= max(_REFIT_SHARE * self.tolerance, 1e-6)
        return is_met and is_tight

    def is_settled(self, step: Solve, moves: list[Move] | None = None, done: int = 0) -> bool:
        """Return whether u is feasible and has hardly moved since the last call.

        The move is compared with the tolerance times the error's scale, both as RMS. Short steps
        give small moves far from a minimiser too. So with smooth terms, the energy's gradient must
        be small as well. If the earlier `moves` are given, this one is appended to them, as ending
        at the iteration `done`. `Solve.distance_left` is then compared in its place, and the move
        must be a small share of their sum.
        """
        error, moved = step.progress(self.tightening)
        scale = self.scale or error
        if moves is None:
            is_still = moved <= self.tolerance * scale
        else:
            moves.append(Move(moves[-1].end if moves else 0, done, moved))
            is_still = step.distance_left(moves) <= self.tolerance * scale
            share = max(_PATH_SHARE, _PATH_SHARE_PER_TOLERANCE * self.tolerance)
            is_still &= moved <= max(share * sum(each.length for each in moves), _ROUNDING)
        if not ((is_still or step.is_stuck) and self.is_feasible(step, scale)):
            return False
        allowed = float(np.clip(_IMBALANCE_SHARE * self.tolerance, *_IMBALANCE_LIMITS))
        return step.imbalance() <= allowed


def converge(
    step: Solve, stop: Stop, report: Callable[[int], None] | None = None
) -> tuple[int, bool]:
    """Iterate until the last quarter or so of the iterations have hardly moved u.

    `report` is called with the number of iterations after each block.

    Returns:
        The number of iterations, and whether u settled before `stop.max_iterations`.
    """
    done, next_test, converged = 0, step.block, False
    moves: list[Move] = []
    step.progress()
    while done < stop.max_iterations and not (converged or step.is_stuck):
        step.advance()
        done += step.block
        if done >= next_test or step.is_stuck:
            converged = stop.is_settled(step, moves, done)
            next_test = math.ceil(done * TEST_SPACING)
        if report:
            report(done)
    return done, converged
