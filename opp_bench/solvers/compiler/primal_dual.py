"""The over-relaxed primal-dual method behind every convex solver (Chambolle and Pock; Condat).

It minimises ½‖Ku − g‖² + R(u), or R(u) subject to ‖Ku − g‖ ≤ radius. A `Splitting` holds R.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from opp_bench.imaging.arrays import Image, halved
from opp_bench.kernels.planes import Planes, squared_distance
from opp_bench.problems.problem import Problem, Solution

TOLERANCE = 1e-3
MAX_ITERATIONS = 20_000

_RELAXATION = 1.9
_BLOCK = 8
_CHECK_SPACING = 1.3
_SMALLEST_RESIDUAL = 0.02
_HEAVY_SMOOTHING = 0.1
_EXCESS_SHARE = 1 / 40
_INVERSE_STEP = 0.025
_IMAGE, _PULL = slice(0, 3), slice(6, 9)


class Step(NamedTuple):
    """ũ = keep·(u − τLᵀp) + draw·pull; p̃ = project(p + σL(2ũ − u)); both relaxed by ρ."""

    tau: float
    sigma: float
    keep: float
    draw: float
    rho: float = _RELAXATION


@dataclass(frozen=True)
class Schedule:
    """τ = 1 / (1/first + decay·k), which suits a strongly convex data term, down to `last`.

    From there on the steps are constant, as the proof of convergence requires.
    """

    first: float = 0.2
    decay: float = 0.4
    last: float = 1e-4

    def tau(self, iteration: int) -> float:
        return max(1 / (1 / self.first + self.decay * iteration), self.last)


FIELD_SCHEDULE = Schedule(decay=0.2, last=0.03)
"""An auxiliary field, as in TGV, has no strongly convex term, and stalls under small steps."""
FIELD_STEP, FIELD_DUAL_STEP = 0.1, 10.0
"""The steps of such a field and of its dual, relative to those of u and of its dual."""


def norm_squared_with_field(outer: float, inner: float) -> float:
    """A bound on the squared norm of (u, v) ↦ (Au − v, Bv) under those steps, from ‖A‖², ‖B‖²."""
    coupling = math.sqrt(outer * FIELD_STEP)
    blocks = [[outer, coupling], [coupling, FIELD_STEP * (1 + FIELD_DUAL_STEP * inner)]]
    return float(np.linalg.eigvalsh(blocks)[-1])


class Splitting(Protocol):
    """A regularizer R(u) = F(Lu) with its dual variables."""

    planes: Planes
    """The first nine hold the three images below."""
    image: Image
    extrapolated: Image
    pull: Image
    norm_squared: float
    """A bound on ‖L‖²."""
    strength: float
    """The size of the dual variables."""
    schedule: Schedule

    def advance(self, step: Step, count: int) -> None:
        """Run `count` iterations."""


@runtime_checkable
class Refinable(Protocol):
    """A splitting that can start from its own solution at half the size."""

    refinable: bool

    def refine(self, coarse: Splitting) -> None:
        """Take over the variables of `coarse`."""


Split = Callable[[Image], Splitting]
"""Builds a splitting around a first guess."""


def rms(values: Image) -> float:
    """The root mean square, without BLAS, whose rounding depends on its threads."""
    return math.sqrt(np.einsum("ijk,ijk->i", values, values).sum(dtype=np.float64) / values.size)


def _distance(splitting: Splitting, other: Planes) -> float:
    """The RMS distance from the splitting's image."""
    return math.sqrt(squared_distance(splitting.planes[_IMAGE], other) / splitting.image.size)


class _Denoising:
    """K is the identity, so the data term's proximal map is part of the fused step."""

    def __init__(self, splitting: Splitting, radius: float | None, fidelity: float) -> None:
        self.splitting, self._radius, self.fidelity = splitting, radius, fidelity
        self.age, self.excess, self._gain = 0, 0.0, 1.0
        splitting.planes[_PULL] = splitting.planes[_IMAGE]

    def residual(self) -> float:
        return _distance(self.splitting, self.splitting.planes[_PULL])

    def advance(self) -> None:
        splitting, pace = self.splitting, self.splitting.schedule.tau(self.age)
        tau, keep = pace / self.fidelity, 1 / (1 + pace)
        splitting.advance(Step(tau, 1 / (tau * splitting.norm_squared), keep, 1 - keep), _BLOCK)
        self.age += _BLOCK
        if self._radius is not None:
            self._steer(math.log(max(self.residual() / self._radius, 1e-9)), pace)

    def _steer(self, excess: float, pace: float) -> None:
        """Move the constraint's multiplier until the residual lies on the ball.

        Each overshoot halves the gain; without that, nearly flat solutions oscillate for ever.
        """
        self._gain = self._gain / 2 if excess * self.excess < 0 else min(1.15 * self._gain, 1)
        change = float(np.clip(excess * (1 + 1.5 / (pace * _BLOCK)), -0.4, 0.4))
        self.fidelity *= math.exp(self._gain * change)
        self.excess = excess

    def start_from_half_size(self, split: Split, tolerance: float) -> None:
        """Heavy smoothing spreads one pixel per iteration, so do most of it on a coarse grid."""
        fine = self.splitting
        if not isinstance(fine, Refinable) or not fine.refinable or min(fine.image.shape[:2]) < 24:
            return
        if self._radius is None and fine.strength / self.fidelity < _HEAVY_SMOOTHING:
            return
        small, radius = halved(fine.pull), self._radius
        if radius is not None:
            # What halving removes is taken to end up in the residual.
            left = radius**2 - rms(fine.pull) ** 2 + rms(small) ** 2
            spread = rms(small - small.mean(axis=(0, 1)))
            if left < (radius / 2) ** 2 or left >= spread**2:
                return
            radius = math.sqrt(left)
        coarse = _Denoising(split(small), radius, 2 * self.fidelity)
        coarse.start_from_half_size(split, tolerance)
        _iterate(coarse, tolerance, 2000)
        fine.refine(coarse.splitting)
        self.fidelity, self.age = coarse.fidelity / 2, coarse.age // 4 if radius is None else 0


class _Inverting:
    """Any K: the data term gets a dual variable of its own."""

    excess = 0.0

    def __init__(self, splitting: Splitting, problem: Problem, radius: float | None) -> None:
        self.splitting, self._radius = splitting, radius
        self._operator = problem.operator.unbounded()
        self._observed = np.empty_like(splitting.image, shape=problem.observed.shape)
        self._observed[:] = problem.observed
        self._dual = np.zeros_like(self._observed)

    def residual(self) -> float:
        return rms(self._operator.apply(self.splitting.image) - self._observed)

    def advance(self) -> None:
        splitting = self.splitting
        tau = _INVERSE_STEP / max(splitting.strength, 1e-6)
        data_sigma = 0.5 / (tau * self._operator.norm**2)
        step = Step(tau, 0.5 / (tau * splitting.norm_squared), 1.0, -tau)
        for _ in range(_BLOCK):
            splitting.advance(step, 1)
            misfit = self._operator.apply(splitting.extrapolated) - self._observed
            moved = self._dual + data_sigma * misfit
            if self._radius is None:
                moved /= 1 + data_sigma
            else:
                moved *= max(0.0, 1 - data_sigma * self._radius / (rms(moved) + 1e-30))
            self._dual += step.rho * (moved - self._dual)
            splitting.pull[:] = self._operator.adjoint(self._dual)


def minimise(
    problem: Problem,
    split: Split,
    radius: float | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Solution:
    """Minimise ½‖Ku − g‖² + R(u) or, given a `radius`, R(u) subject to rms(Ku − g) ≤ radius.

    The solver has converged when the last quarter or so of its iterations moved u by less than
    `tolerance` times the residual Ku − g (both RMS), and a constraint holds with equality.
    """
    operator = problem.operator.unbounded()
    splitting = split(operator.first_guess(problem.observed))
    data: _Denoising | _Inverting
    if problem.task == "denoise":
        data = _Denoising(splitting, radius, 1.0 if radius is None else splitting.strength / radius)
        data.start_from_half_size(split, tolerance)
    else:
        data = _Inverting(splitting, problem, radius)
    iterations, converged = _iterate(data, tolerance, max_iterations)
    return Solution(operator.crop(splitting.image).copy(order="K"), iterations, converged)


def _iterate(data: _Denoising | _Inverting, tolerance: float, limit: int) -> tuple[int, bool]:
    image = data.splitting.planes[_IMAGE]
    earlier = image.copy()
    done, next_check, converged = 0, _BLOCK, False
    while done < limit and not converged:
        data.advance()
        done += _BLOCK
        if done >= next_check:
            moved = _distance(data.splitting, earlier)
            converged = moved <= tolerance * max(data.residual(), _SMALLEST_RESIDUAL)
            converged &= abs(data.excess) <= max(_EXCESS_SHARE * tolerance, 1e-6)
            earlier[:] = image
            next_check = math.ceil(done * _CHECK_SPACING)
    return done, converged
