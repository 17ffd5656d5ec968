"""The primal-dual method for blurs and downscaling, with a primal step size for each frequency.

The data term has a dual variable z with the step size σ, as in `DualStep`. The primal step is

    ũ = u − M⁻¹(Σ Lᵀy + Kᵀz),  with  M = P·∇ᵀ∇/(8τ) + σ·KᵀK,

where P is the colour matrix of `step_sizes.py`. M bounds Σ σᵢLᵢᵀLᵢ + σKᵀK, which is the step
condition of `primal_dual.py` with T = M⁻¹. If a term does not begin with differences, the identity
replaces ∇ᵀ∇/8. A Fourier or cosine transform inverts M (see `bases.py`), so the frequencies that K
damps converge as quickly as the others.
"""

import math
from typing import Any

import numpy as np

from opp_bench.energy.algorithms.bases import FourierBasis
from opp_bench.energy.algorithms.data_steps import DualStep, planar_copy
from opp_bench.energy.algorithms.moves import Watched, move_of
from opp_bench.energy.algorithms.primal_step import PrimalForm
from opp_bench.energy.algorithms.step_sizes import LARGEST_GROWTH, Rate
from opp_bench.energy.language.chains import chain_of
from opp_bench.energy.language.misfits import SQUARES, Absolute, Ball, Robust
from opp_bench.energy.language.terms import Term
from opp_bench.imaging.arrays import Image

_FIRST_BOX_STEP = 0.1
"""The first step size of a box's dual variable, times τ."""
_DATA_SHARE = 0.3
"""The share of its move that counts for z. The misfit holds z in place, so it has less to go."""
_USUAL_RESIDUAL = 0.02


def starts_with_differences(term: Term) -> bool:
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

    def _first_tau(self) -> float:
        return self._basis.tau / max(self.strength, 1e-7 * self._curvature())

    def _first_sigma(self) -> float:
        relative = max(self.strength / self._curvature(), 1e-7) / self.operator.norm**2
        return self._curvature() * min(self._basis.sigma * (relative / 1e-3) ** 0.5, 1)

    def start_steps(self, tau: float | None = None) -> None:
        super().start_steps(tau)
        u, rows = self.arrays.image, max(len(self.arrays.image) - 1, 1)
        self._watched_pairs = Watched(u[:rows]), Watched(u[-rows:])
        self._watched_blur = Watched(self._blurred)
        self._box_sigma = Rate(_FIRST_BOX_STEP / self.method.steps.tau)
        self._watched_box = Watched(self.method.linear) if self.energy.box else None
        self._invert_metric()

    def _balance(self, change: Image) -> None:
        """Fit the step sizes, with each move of u measured by its part of M."""
        moves = self._colour_moves(change)
        if self._watched_box:
            self._box_sigma.follow(move_of([self._watched_box]), math.hypot(*moves))
        if self._has_differences:
            upper, lower = (each.change() for each in self._watched_pairs)
            across, down = map(self._colour_moves, (change[:, 1:] - change[:, :-1], lower - upper))
            moves = np.hypot(across, down) / math.sqrt(8)
        self.method.balance(moves, LARGEST_GROWTH)
        self._balance_data()
        self._invert_metric()

    def _balance_data(self) -> None:
        moves = move_of([self._watched_dual]), move_of([self._watched_blur])
        self._sigma.follow(_DATA_SHARE * moves[0], moves[1])

    def _prepare(self) -> None:
        super()._prepare()
        steps = self.method.steps
        self._basis = self.method.backend.basis(self.operator)
        self._has_differences = all(map(starts_with_differences, self.method.splitting.proximal))
        # g and Ku are kept in the eigenvectors of P, in which M does not mix the channels.
        self._data = planar_copy(self.observed @ steps.colours)
        self._blurred = planar_copy(self._predicted() @ steps.colours)

    def _variables(self) -> list[Image]:
        return [*super()._variables(), self._blurred]

    def _predicted(self) -> Image:
        return self._basis.predict(self.arrays.image)

    def _invert_metric(self) -> None:
        """Set `_factors` to −M⁻¹. Explicit terms add their Lipschitz constant to M."""
        basis, method, self._lipschitz = self._basis, self.method, self.method.lipschitz
        stiffness = (method.steps.stiffness / method.steps.tau)[:, None, None].astype(np.float32)
        bound = basis.laplacian.astype(np.float32) / 8 if self._has_differences else 1
        rest = self._sigma.value * basis.gain + self._lipschitz
        rest += self._box_sigma.value if self.energy.box else 0
        factors = -1 / (stiffness * bound + rest.astype(np.float32))
        self._factors = np.asarray(factors, like=self.arrays.image)

    def _move(self, adjoints: Image) -> Image:
        """Return ũ − u, given Σ Lᵀy. Update z and the running Ku on the way."""
        move, blurred_move = self._basis.solve(adjoints, self._dual, self._factors)
        moved = 2 * blurred_move
        moved += self._blurred
        blurred_move *= self._rho
        self._blurred += blurred_move
        moved *= self._sigma.value
        moved += self._dual
        self._ascend(moved, self._data, self._sigma.value)
        return move

    def _iterate(self) -> None:
        self.method.sum_adjoints()
        if self.method.lipschitz != self._lipschitz:
            self._invert_metric()
        self.arrays.target[:] = self._move(self.arrays.target)
        self.method.advance(self.method.steps.tau, 0.0, 1, self._rho)
        if self.energy.box:
            dual = self.method.linear  # The box's map is the identity, so its dual is b itself.
            self.method.backend.ascend_box(dual, self.energy.box, self._box_sigma.value, self._rho)


class CircularStep(SpectralStep):
    """A solve for ½‖Ku − g‖² with a circular blur.

    That term is diagonal in the Fourier basis, so the primal step includes it exactly. It needs no
    dual variable, and half as many transforms.
    """

    _basis: FourierBasis

    def _first_sigma(self) -> float:
        return self.fidelity

    def _balance_data(self) -> None:
        """Keep σ, since only the data term's own weight makes the step exact."""

    def _prepare(self) -> None:
        super()._prepare()
        self.arrays.target[:] = self.operator.adjoint(self._blurred - self._data)
        self._gradient: Any = self.fidelity * self._basis.transform(self.arrays.target)
        self._hessian = np.asarray(self.fidelity * self._basis.gain, like=self.arrays.image)

    def _variables(self) -> list[Image]:
        return [*super()._variables(), self._gradient]

    def _move(self, adjoints: Image) -> Image:
        spectrum = self._basis.transform(adjoints)
        spectrum += self._gradient
        spectrum *= self._factors
        self._gradient += self._rho * self._hessian * spectrum
        return self._basis.inverse(spectrum, adjoints)
