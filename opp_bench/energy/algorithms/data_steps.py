"""How the data term misfit(Ku, g) enters the primal-dual method, and how its steps are scheduled.

Each class suits some operators K and some misfits. `solver.py` picks one. Those for blurs and
downscaling are in `spectral_steps.py`. The constants affect the speed, and not the minimiser.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from opp_bench.energy.algorithms.backend import Backend
from opp_bench.energy.algorithms.error_estimate import ErrorScale, distance_left
from opp_bench.energy.algorithms.explicit_terms import LARGEST_RHO
from opp_bench.energy.algorithms.moves import Watched, move_of
from opp_bench.energy.algorithms.primal_dual import PrimalDual
from opp_bench.energy.algorithms.primal_step import PrimalForm
from opp_bench.energy.algorithms.restarts import FIRST_ITERATION, Restarts
from opp_bench.energy.algorithms.splitting import needs_majorising
from opp_bench.energy.algorithms.step_sizes import LARGEST_GROWTH, Rate
from opp_bench.energy.algorithms.stopping import Move
from opp_bench.energy.language.maps import planar_zeros
from opp_bench.energy.language.misfits import SQUARES, Ball, Misfit, Robust, rms
from opp_bench.energy.language.penalties import TYPICAL_SIZE
from opp_bench.energy.language.terms import DataTerm, Regularizer
from opp_bench.imaging.arrays import Image
from opp_bench.problems.operators import Operator

_FIRST_PULL = 0.15
"""The first τ for a strongly convex data term, times that term's weight."""
_FIRST_STEP = 0.04
"""The first τ for any other, times the terms' strength."""
_BALANCE_SPACING = 1.5
"""Each balancing of the steps comes after this many times the iterations of the one before."""
_FASTEST_DECAY = 1.5
"""Under a strongly convex data term, 1/(τ·weight) may grow by this much in each iteration."""
_MOSAIC_GROWTH = 4.0
"""The `LARGEST_GROWTH` for a mosaic, which has no holes that u must cross with long steps."""
_FIELD_SWING = 2.0
"""In denoising with a field, u oscillates, so `distance_left` is divided by this."""
_FIELD_DELAY = 100
"""A field starts from 0, and u may seem settled for up to so many iterations before it acts."""
_ROUNDING = 1e-7
"""A move of u of this RMS or less is mostly rounding, and says nothing about the steps."""


def planar_copy(image: Any) -> Image:
    """Return a float32 copy in which each channel is contiguous."""
    if not isinstance(image, np.ndarray):  # It is on a device, and keeps its layout.
        return image.astype(np.float32)
    copy = planar_zeros(image.shape, np.float32)
    copy[:] = image
    return copy


class DataStep:
    """A solve in which K is the identity, a mask or a mosaic, and the base of the other solves.

    The data term then acts on each sample alone, so its proximal map is part of the primal step.

    Args:
        operator, observed: K and g.
        energy, start, backend: As for `PrimalDual`.
    """

    block = 8
    """The number of iterations in one `advance`."""
    is_stuck = False
    _first_rho = 1.8
    _restarts: Restarts | None = None
    _jumps = 0.0
    """How far restarts have set u back since the last call of `progress`."""

    def __init__(
        self,
        operator: Operator,
        observed: Image,
        energy: Regularizer,
        start: Image,
        backend: type[Backend],
    ) -> None:
        self.operator, self.observed, self.energy = operator, observed, energy
        self.data = energy.data or DataTerm()
        self.is_majorised = needs_majorising(energy)
        self._sample_weights = self.data.weights_for(observed.shape)
        # In a non-convex energy, weighted squares stand in for a robust misfit, and majorise it.
        misfit = self.data.misfit
        self._robust = misfit if isinstance(misfit, Robust) and self.is_majorised else None
        self.misfit = SQUARES if self._robust else misfit
        self._first_weight = float(self._robust.weights(TYPICAL_SIZE)) if self._robust else 1.0
        form = self._form()._replace(boxed=bool(energy.box))
        by_colour = form.by_colour or (form.misfit is Misfit and not form.boxed)
        self.method = PrimalDual(start, energy, form._replace(by_colour=by_colour), backend)
        self.arrays, self.strength = self.method.arrays, self.method.steps.strength
        if self.method.explicit:
            self.strength = max(self.strength, self.method.explicit.strength)
        self.fidelity = self.data.weight
        self.age = 0
        """The position in the schedules of ρ and of balancing, in iterations."""
        self.excess = self.refit_error = 0.0
        """The relative errors of a ball constraint, and of the bounds in `Backend.refit`."""
        self.radius = misfit.radius if isinstance(misfit, Ball) else 0.0
        self._error = ErrorScale(self.arrays.image, operator.task)
        self._has_fields = any(term.inner for term in energy.terms)
        self.least_iterations = _FIELD_DELAY if self._has_fields else 0
        """The solve does not count as converged before this many iterations."""
        self._prepare()
        self.start_steps()

    @property
    def image(self) -> Image:
        """The result so far. In majorisation, that is the iterate with the lowest energy."""
        return self.arrays.remembered if self.is_majorised else self.arrays.image

    @property
    def _has_weights(self) -> bool:
        """Whether the samples' misfits have weights that differ."""
        return bool(self._robust) or self.data.sample_weights is not None

    def _form(self) -> PrimalForm:
        is_weighted = self._has_weights or self.operator.task != "denoise"
        return PrimalForm(type(self.misfit), weighted=is_weighted)

    def _prepare(self) -> None:
        """Set up whatever needs the allocated arrays."""
        self.arrays.target[:] = self.observed
        self.observed = self.arrays.target
        if self.method.form.weighted:
            self._weigh(self._first_weight)

    def _weigh(self, weights: Any) -> None:
        """Set the weights of the samples' misfits. A sample that K drops gets 0."""
        weights = weights * self._sample_weights
        self.arrays.weights[:] = self.operator.apply(np.ones_like(self.observed) * weights)

    def _predicted(self) -> Image:
        """Return Ku."""
        return self.operator.apply(self.arrays.image)

    def progress(self, tightening: float = 1.0) -> tuple[float, float]:
        """Do what `Solve.progress` states, with the estimate of `error_estimate.py`."""
        _, moved = self.method.backend.distances(remember=True)
        moved, self._jumps = moved + self._jumps, 0.0
        return tightening * self._error.after(moved), moved

    def distance_left(self, moves: Sequence[Move]) -> float:
        """Do what `Solve.distance_left` states, with the estimate of `error_estimate.py`."""
        if moves[-1].end < self.least_iterations:
            return math.inf
        swings = self._has_fields and self._is_strongly_convex and not self._error.is_plain
        return distance_left(moves) / (_FIELD_SWING if swings else 1)

    def imbalance(self) -> float:
        """Return `ExplicitTerms.imbalance`, or 0 if no term enters by its gradient."""
        explicit = self.method.explicit
        return explicit.imbalance(self.method.steps.strength) if explicit else 0.0

    def value(self) -> float:
        """Return the energy at the present u and fields. One grey channel counts as three."""
        total = self.data.value(self._predicted(), self.observed) + self.method.value()
        return total * (3 / self.arrays.image.shape[2])

    def majorise(self, floor: float) -> None:
        """Replace the energy by a convex upper bound that touches it at the present u."""
        self.method.majorise(floor)
        if self._robust:
            self._weigh(self._robust.weights(self._predicted() - self.observed, floor))

    @property
    def _is_strongly_convex(self) -> bool:
        return self.method.form.misfit is Misfit and not self.method.form.weighted

    def _first_tau(self) -> float:
        if self._is_strongly_convex:
            return _FIRST_PULL / self.fidelity
        return _FIRST_STEP / max(self.strength, 1e-6 * self.fidelity)

    def start_steps(self, tau: float | None = None) -> None:
        """Set the first step sizes. Moves are measured from the present variables on."""
        self._tau_at_start = tau or self._first_tau()
        self.method.start_steps(self._tau_at_start)
        self._watched, self._next_balance = Watched(self.arrays.image), self.age + self.block

    def _colour_moves(self, change: Image) -> Image:
        return self._watched.colour_lengths(change, self.method.steps.axes)

    def _balance(self, change: Image) -> None:
        """Fit the step sizes to the variables' moves, given that of the sampled rows of u."""
        growth = _MOSAIC_GROWTH if self.operator.task == "demosaic" else LARGEST_GROWTH
        if self._is_strongly_convex:  # Then u cannot stall.
            growth = max(growth, self._tau_at_start * self.fidelity * _FASTEST_DECAY * self.age)
        self.method.balance(self._colour_moves(change), growth)

    @property
    def _rho(self) -> float:
        """The over-relaxation. It speeds up slow modes, but fast ones decay only like (ρ − 1)ᵏ.

        So ρ nears 2 only once the fast modes are gone.
        """
        largest = LARGEST_RHO if self.method.explicit else 1.95
        return min(2 - 1 / (self.age / 6 + 1 / (2 - self._first_rho)), largest)

    def _variables(self) -> list[Image]:
        """Return every array that one iteration hands to the next, with u first."""
        of_terms = (array for term in self.method.variables for each in term for array in each)
        return [self.arrays.image, *of_terms]

    def _iterate_block(self) -> None:
        self.method.advance(self.method.steps.tau, self.fidelity, self.block, self._rho)

    def advance(self) -> None:
        """Take `block` iterations."""
        if self.age >= self._next_balance:
            self._next_balance = math.ceil(self.age * _BALANCE_SPACING)
            if rms(change := self._watched.change()) > _ROUNDING:
                self._balance(change)
        self._iterate_block()
        self.age += self.block
        if self._restarts:
            self._jumps += self._restarts.note(self.age)
        elif self.age >= FIRST_ITERATION and not self.is_majorised:
            self._restarts = Restarts(self._variables(), self.age)
        self.refit_error = self.method.backend.refit()


class MultiplierStep(DataStep):
    """A solve subject to rms(Ku − g) ≤ radius, by way of the constraint's Lagrange multiplier λ.

    It minimises λ/2·‖Ku − g‖² plus the terms. That needs no sum over all pixels in each iteration,
    and in denoising it is strongly convex. After each block, λ moves so as to bring the residual to
    the radius.
    """

    def _form(self) -> PrimalForm:
        return PrimalForm(Misfit, weighted=self.operator.task != "denoise")

    def _prepare(self) -> None:
        super()._prepare()
        self._gain = 1.0
        self.fidelity = self._first = self.strength / self.radius

    def _iterate_block(self) -> None:
        super()._iterate_block()
        residual, _ = self.method.backend.distances(False, self.method.form.weighted)
        excess = math.log(max(residual / self.radius, 1e-9))
        # Each overshoot lowers the gain. Without that, nearly flat solutions oscillate for ever.
        self._gain = self._gain / 1.25 if excess * self.excess < 0 else min(1.15 * self._gain, 1)
        # A block of short steps changes the residual only a little, so λ must then move further.
        pull = self.method.steps.tau * self.fidelity * self.block
        change = min(max(excess * (1 + 3 / pull), -0.4), 0.4)
        wanted = self.fidelity * math.exp(self._gain * change)
        self.fidelity = min(max(wanted, 1e-4 * self._first), 1e6 * self._first)
        # If λ has reached its lower limit, the minimiser lies inside the ball.
        self.excess = 0.0 if wanted < self.fidelity else excess


class DualStep(DataStep):
    """A solve for any K and any misfit, in which the data term has a dual variable z of its own.

    After each iteration, z steps to the prox of σ·misfit* at z + σKū, and the linear term becomes
    b = Kᵀz. That adds σ‖K‖² to T⁻¹, and σ follows the moves as a term's step does.
    """

    def _form(self) -> PrimalForm:
        return PrimalForm(None, linear=True)

    def _prepare(self) -> None:
        self.observed = planar_copy(self.observed)
        self._weigh(self._first_weight)
        self._dual = np.zeros_like(self.observed)

    def _weigh(self, weights: Any) -> None:
        self._weights = weights
        if self.data.sample_weights is not None:
            self._weights = planar_copy(weights * self.data.sample_weights)

    def _variables(self) -> list[Image]:
        linear = [self.method.linear] if self._form().linear else []
        return [*super()._variables(), self._dual, *linear]

    def _first_sigma(self) -> float:
        return 1 / (self.method.steps.tau * self.operator.norm**2)

    def start_steps(self, tau: float | None = None) -> None:
        super().start_steps(tau)
        self._sigma, self._watched_dual = Rate(self._first_sigma()), Watched(self._dual)

    def _balance(self, change: Image) -> None:
        super()._balance(change)
        push = self.operator.norm * self._watched.length(change)
        self._sigma.follow(move_of([self._watched_dual]), push)

    def _ascend(self, moved: Image, observed: Image, sigma: float) -> None:
        """Finish the step of z from `moved`, which is z + σKū. Large temporaries are avoided."""
        change = self.misfit.dual_step(moved, observed, self.fidelity * self._weights, sigma)
        change -= self._dual
        change *= self._rho
        self._dual += change

    def _iterate(self) -> None:
        sigma, own_tau = self._sigma.value, self.method.steps.tau
        room = 1 / (1 + own_tau * sigma * self.operator.norm**2)
        self.method.advance(room * own_tau, 0.0, 1, self._rho, room)
        moved = self._dual + sigma * self.operator.apply(self.arrays.extrapolated)
        self._ascend(moved, self.observed, sigma)
        self.method.linear[:] = self.operator.adjoint(self._dual)

    def _iterate_block(self) -> None:
        for _ in range(self.block):
            self._iterate()
        if self.radius:
            self.excess = max(rms(self._predicted() - self.observed) / self.radius - 1, 0)
