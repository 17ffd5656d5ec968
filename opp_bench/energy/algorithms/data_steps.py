"""How the data term misfit(Ku, g) enters the primal-dual method, and how τ and ρ are chosen.

Each class suits some operators K and some misfits. `solver.py` picks one. Those for blurs and
downscaling are in `spectral_steps.py`. The constants affect the speed, and not the minimiser.
"""

import math
from typing import Any

import numpy as np

from opp_bench.energy.algorithms.backend import Backend
from opp_bench.energy.algorithms.explicit_terms import LARGEST_RHO
from opp_bench.energy.algorithms.primal_dual import PrimalDual
from opp_bench.energy.algorithms.primal_step import PrimalForm
from opp_bench.energy.algorithms.splitting import needs_majorising
from opp_bench.energy.language.maps import planar_zeros
from opp_bench.energy.language.misfits import SQUARES, Ball, Misfit, Robust, rms
from opp_bench.energy.language.penalties import TYPICAL_SIZE
from opp_bench.energy.language.terms import DataTerm, Regularizer
from opp_bench.imaging.arrays import Image
from opp_bench.problems.operators import Operator

_CONSTANT_STEP = 0.025
"""The τ for a data term that is not strongly convex, times the terms' strength."""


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
        self.has_fields = any(term.inner for term in energy.terms)
        self.fidelity = self.data.weight
        self.age = 0
        """The position in the schedules of τ and ρ, in iterations."""
        self.excess = self.refit_error = 0.0
        """The relative errors of a ball constraint, and of the bounds in `Backend.refit`."""
        self.smallest_residual = 0.02 if operator.task == "denoise" else 0.1
        """The tolerance is relative to the RMS residual, or to this number if it is larger."""
        self._prepare()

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

    def distances(self, remember: bool = False) -> tuple[float, float]:
        """Return the RMS of Ku − g and of u − remembered. Then remember u, if asked to."""
        residual, moved = self.method.backend.distances(remember)
        is_target = self.operator.task == "denoise" and self.observed is self.arrays.target
        return residual if is_target else rms(self._predicted() - self.observed), moved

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

    def _constant_tau(self) -> float:
        return _CONSTANT_STEP / max(self.strength, 1e-6 * self.fidelity)

    def _shrinking_tau(self) -> float:
        """Return τ·fidelity for a strongly convex data term. It falls like 1/k, down to a floor.

        From there on it is constant, as the proof of convergence requires. A field has no strongly
        convex term, and stalls under small steps, so it raises the floor.
        """
        decay, floor = (0.35, 0.02) if self.has_fields else (0.4, 1e-4)
        return max(1 / (1 / 0.3 + decay * self.age), floor)

    @property
    def _rho(self) -> float:
        """The over-relaxation. It speeds up slow modes, but fast ones decay only like (ρ − 1)ᵏ.

        So ρ nears 2 only once the fast modes are gone.
        """
        largest = LARGEST_RHO if self.method.explicit else 1.95
        return min(2 - 1 / (self.age / 6 + 1 / (2 - self._first_rho)), largest)

    def _iterate_block(self) -> None:
        form = self.method.form
        is_strongly_convex = form.misfit is Misfit and not form.weighted
        tau = self._shrinking_tau() / self.fidelity if is_strongly_convex else self._constant_tau()
        self.method.advance(tau, self.fidelity, self.block, self._rho)

    def advance(self) -> None:
        """Take `block` iterations."""
        self._iterate_block()
        self.age += self.block
        self.refit_error = self.method.backend.refit()


class MultiplierStep(DataStep):
    """Denoising subject to rms(u − g) ≤ radius, by way of the constraint's Lagrange multiplier λ.

    It minimises λ/2·‖u − g‖² plus the terms, which is strongly convex and so converges faster than
    the constrained form. After each block, λ moves so as to bring the residual to the radius.
    """

    def _form(self) -> PrimalForm:
        return PrimalForm(Misfit)

    def _prepare(self) -> None:
        super()._prepare()
        assert isinstance(self.misfit, Ball)
        self.radius, self._gain = self.misfit.radius, 1.0
        self.fidelity = self._first = self.strength / self.radius

    def _iterate_block(self) -> None:
        super()._iterate_block()
        excess = math.log(max(self.distances()[0] / self.radius, 1e-9))
        # Each overshoot halves the gain. Without that, nearly flat solutions oscillate for ever.
        self._gain = self._gain / 2 if excess * self.excess < 0 else min(1.15 * self._gain, 1)
        change = min(max(excess * (1 + 1.5 / (self._shrinking_tau() * self.block)), -0.4), 0.4)
        wanted = self.fidelity * math.exp(self._gain * change)
        self.fidelity = min(max(wanted, 1e-4 * self._first), 1e6 * self._first)
        # If λ has reached its lower limit, the minimiser lies inside the ball.
        self.excess = 0.0 if wanted < self.fidelity else excess


class DualStep(DataStep):
    """A solve for any K and any misfit, in which the data term has a dual variable z of its own.

    After each iteration, z steps to the prox of σ·misfit* at z + σKū, and the linear term becomes
    b = Kᵀz. The data term takes half of the step condition: τσ‖K‖² = ½.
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

    def _ascend(self, moved: Image, observed: Image, sigma: float) -> None:
        """Finish the step of z from `moved`, which is z + σKū. Large temporaries are avoided."""
        change = self.misfit.dual_step(moved, observed, self.fidelity * self._weights, sigma)
        change -= self._dual
        change *= self._rho
        self._dual += change

    def _iterate(self) -> None:
        tau = self._constant_tau()
        sigma = 0.5 / (tau * self.operator.norm**2)
        self.method.advance(tau, 0.0, 1, self._rho, room=0.5)
        moved = self._dual + sigma * self.operator.apply(self.arrays.extrapolated)
        self._ascend(moved, self.observed, sigma)
        self.method.linear[:] = self.operator.adjoint(self._dual)

    def _iterate_block(self) -> None:
        for _ in range(self.block):
            self._iterate()
        if isinstance(self.misfit, Ball):
            self.excess = max(rms(self._predicted() - self.observed) / self.misfit.radius - 1, 0)
