"""The primal-dual method for blurs and downscaling, with a primal step size for each frequency.

The data term has a dual variable z with the step size σ, as in `DualStep`. The primal step is

    ũ = u − M⁻¹(Σ Lᵀy + Kᵀz),  with  M = P·∇ᵀ∇/(8τ) + σ·KᵀK,

where P is the colour matrix of `step_sizes.py`. M bounds Σ σᵢLᵢᵀLᵢ + σKᵀK, which is the step
condition of `primal_dual.py` with T = M⁻¹. If a term does not begin with differences, the identity
replaces ∇ᵀ∇/8. A Fourier or cosine transform inverts M (see `bases.py`), so the frequencies that K
damps converge as quickly as the others.
"""

from typing import Any

import numpy as np

from opp_bench.energy.algorithms.bases import FourierBasis
from opp_bench.energy.algorithms.data_steps import DualStep, planar_copy
from opp_bench.energy.algorithms.primal_step import PrimalForm
from opp_bench.energy.language.chains import chain_of
from opp_bench.energy.language.misfits import SQUARES, Absolute, Ball, Robust
from opp_bench.energy.language.terms import Term
from opp_bench.imaging.arrays import Image

_BOX_STEP = 0.1
"""The step size of a box's dual variable, times τ."""
_USUAL_RESIDUAL = 0.02


def _starts_with_differences(term: Term) -> bool:
    """Return whether the term's map begins with differences, so that LᵀL ≤ ‖L‖²·∇ᵀ∇/8."""
    first = chain.local.name[-1:] if (chain := chain_of(term.operator)) else ()
    return any(isinstance(name, int) or name == "hessian" for name in first)


class SpectralStep(DualStep):
    """A solve with any misfit. Clipping is not a prox in the metric M, so a box has a dual too."""

    block = 4
    _first_rho = 1.5

    def _form(self) -> PrimalForm:
        # Only a misfit that depends on the Euclidean norm allows the colours to be rotated.
        is_round = not self._has_weights and (
            self.misfit == SQUARES or isinstance(self.misfit, Ball)
        )
        has_box = bool(self.energy.box)
        return PrimalForm(None, linear=has_box, by_colour=is_round, preconditioned=True)

    def _curvature(self) -> float:
        """Return roughly the weight at which ½‖Ku − g‖² would act like the data term."""
        if isinstance(self.misfit, Ball):
            return (self.strength or 1e-6) / (0.2 * self.misfit.radius)
        if isinstance(self.misfit, Robust):
            return self.fidelity * float(self.misfit.weights(_USUAL_RESIDUAL))
        is_absolute = isinstance(self.misfit, Absolute)
        return self.fidelity * (1 / _USUAL_RESIDUAL if is_absolute else self._first_weight)

    def _data_sigma(self, relative_strength: float) -> float:
        """Return σ, given the terms' strength relative to the data term's curvature."""
        return self._curvature() * min(self._basis.sigma * (relative_strength / 1e-3) ** 0.5, 1)

    def _prepare(self) -> None:
        super()._prepare()
        self.smallest_residual = 0.3  # Each iteration achieves more here, so the test is looser.
        steps = self.method.steps
        self._basis = basis = self.method.backend.basis(self.operator)
        strength = max(self.strength, 1e-7 * self._curvature())
        self._tau = basis.tau / strength
        self._tau *= 1.5 if self.has_fields else 0.4 if steps.least_stiffness < 0.9 else 1
        self._sigma = self._data_sigma(strength / (self._curvature() * self.operator.norm**2))
        self._box_sigma = _BOX_STEP / self._tau if self.energy.box else 0.0
        self._invert_metric()
        # g and Ku are kept in the eigenvectors of P, in which M does not mix the channels.
        self._data = planar_copy(self.observed @ steps.colours)
        self._blurred = planar_copy(self._predicted() @ steps.colours)

    def _predicted(self) -> Image:
        return self._basis.predict(self.arrays.image)

    def _invert_metric(self) -> None:
        """Set `_factors` to −M⁻¹. Explicit terms add their Lipschitz constant to M."""
        basis, method, self._lipschitz = self._basis, self.method, self.method.lipschitz
        has_differences = all(map(_starts_with_differences, method.splitting.proximal))
        bound = basis.laplacian / 8 if has_differences else 1
        metric = (
            method.steps.stiffness[:, None, None] / self._tau * bound + self._sigma * basis.gain
        )
        factors = -1 / (metric + self._box_sigma + self._lipschitz)
        self._factors = np.asarray(factors, np.float32, like=self.arrays.image)

    def _move(self, adjoints: Image) -> Image:
        """Return ũ − u, given Σ Lᵀy. Update z and the running Ku on the way."""
        move, blurred_move = self._basis.solve(adjoints, self._dual, self._factors)
        moved = 2 * blurred_move
        moved += self._blurred
        blurred_move *= self._rho
        self._blurred += blurred_move
        moved *= self._sigma
        moved += self._dual
        self._ascend(moved, self._data, self._sigma)
        return move

    def _iterate(self) -> None:
        self.method.sum_adjoints()
        if self.method.lipschitz != self._lipschitz:
            self._invert_metric()
        self.arrays.target[:] = self._move(self.arrays.target)
        self.method.advance(self._tau, 0.0, 1, self._rho)
        if self.energy.box:
            dual = self.method.linear  # The box's map is the identity, so its dual is b itself.
            self.method.backend.ascend_box(dual, self.energy.box, self._box_sigma, self._rho)


class CircularStep(SpectralStep):
    """A solve for ½‖Ku − g‖² with a circular blur.

    That term is diagonal in the Fourier basis, so the primal step includes it exactly. It needs no
    dual variable, and half as many transforms.
    """

    _basis: FourierBasis

    def _data_sigma(self, relative_strength: float) -> float:
        return self.fidelity

    def _prepare(self) -> None:
        super()._prepare()
        self.arrays.target[:] = self.operator.adjoint(self._blurred - self._data)
        self._gradient: Any = self.fidelity * self._basis.transform(self.arrays.target)
        self._hessian = np.asarray(self.fidelity * self._basis.gain, like=self.arrays.image)

    def _move(self, adjoints: Image) -> Image:
        spectrum = self._basis.transform(adjoints)
        spectrum += self._gradient
        spectrum *= self._factors
        self._gradient += self._rho * self._hessian * spectrum
        return self._basis.inverse(spectrum, adjoints)
