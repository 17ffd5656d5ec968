"""The over-relaxed primal-dual method, on plain arrays.

It minimises D(u) + ⟨b, u⟩ + Σᵢ Fᵢ(Lᵢu), where the Fᵢ are convex, the Lᵢ are linear, and D is a
data term and a box with a simple proximal map. With a dual variable yᵢ for each term, it repeats

    ũ  = prox of T·D at u − T(b + Σᵢ Lᵢᵀyᵢ)       (primal_step.py)
    ū  = 2ũ − u
    ỹᵢ = prox of σᵢ·Fᵢ* at yᵢ + σᵢLᵢū             (dual_variable.py)
    u += ρ(ũ − u),  yᵢ += ρ(ỹᵢ − yᵢ)

With constant steps, this converges if 0 < ρ < 2 and Σᵢ σᵢLᵢᵀLᵢ ≤ T⁻¹. `step_sizes.py` chooses T
and the σᵢ, and changes them ever more rarely. `data_steps.py` chooses ρ. Throughout the algorithms
and the back ends, σ is a dual step size, and never a noise level.

Other terms enter through b: smooth ones by their gradient at u (`explicit_terms.py`), and
subtracted ones by their gradient at the start or at the last `majorise`. `splitting.py` sorts them.

References:
    A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with
    applications to imaging", J. Math. Imaging Vis. 40(1), 2011.
    L. Condat, "A primal-dual splitting method for convex optimization involving Lipschitzian,
    proximable and linear composite terms", J. Optim. Theory Appl. 158(2), 2013.
"""

import numpy as np

from opp_bench.energy.algorithms.backend import Backend, Variables
from opp_bench.energy.algorithms.dual_variable import DualVariable
from opp_bench.energy.algorithms.explicit_terms import ExplicitTerms
from opp_bench.energy.algorithms.grey import on_one_channel
from opp_bench.energy.algorithms.linearisation import Linearisation
from opp_bench.energy.algorithms.moves import Watched, move_of
from opp_bench.energy.algorithms.primal_step import PrimalForm, Step
from opp_bench.energy.algorithms.splitting import split
from opp_bench.energy.algorithms.step_sizes import StepSizes, TermMoves, has_colours
from opp_bench.energy.language.misfits import Robust
from opp_bench.energy.language.terms import Regularizer
from opp_bench.imaging.arrays import Image

_LARGE = 1e30
"""The finite bound that stands in for an infinite side of a box."""


class PrimalDual:
    """The variables of one solve. The caller fills `linear`, `arrays.target` and `arrays.weights`.

    Args:
        start: The first u. If it has one channel, it stands for a grey image; see `grey.py`.
        energy: The terms and the box, stated for three channels.
        form: Which parts the primal step has.
        backend: The class that holds the arrays.
    """

    def __init__(
        self, start: Image, energy: Regularizer, form: PrimalForm, backend: type[Backend]
    ) -> None:
        self.energy, channels = energy, start.shape[2]
        self.splitting = proximal, explicit, subtracted = split(energy)
        by_colour = form.by_colour and any(map(has_colours, proximal))
        terms = on_one_channel(proximal) if channels == 1 else proximal
        obstacles = {term: backend.obstacle(term, channels) for term in terms}
        self._taken = sum(not obstacles[term] for term in terms)
        """The number of the back end's terms, which come first."""
        terms = sorted(terms, key=lambda term: bool(obstacles[term]))
        self.steps = steps = StepSizes(terms, start.shape, by_colour)
        others = steps.terms[self._taken :]
        self._has_others = bool(others or explicit or subtracted)
        self.form = form._replace(linear=form.linear or self._has_others, by_colour=by_colour)
        self.backend = backend(start.shape, self.form, steps.terms[: self._taken])
        self.arrays, self.image = self.backend.arrays, self.backend.arrays.image
        self.image[:] = start
        self.duals = [DualVariable(each, self.image, backend) for each in others]
        """The dual variables of the terms that the back end has not taken."""
        self.explicit = ExplicitTerms(explicit, self.image, backend) if explicit else None
        self._subtracted = Linearisation(subtracted, start.shape, backend) if subtracted else None
        self._linearise_subtracted()
        # The back end's linear term also carries those of all these, so b then needs its own array.
        self._own_linear = [np.zeros_like(self.image)] if form.linear and self._has_others else []
        self.linear = self._own_linear[0] if self._own_linear else self.arrays.linear

    @property
    def lipschitz(self) -> float:
        """The amount that the explicit terms add to T⁻¹."""
        return self.explicit.lipschitz if self.explicit else 0.0

    @property
    def variables(self) -> list[Variables]:
        """The variables of each term, in the order of `steps.terms`."""
        return [*self.backend.variables, *(dual.variables for dual in self.duals)]

    def start_steps(self, tau: float) -> None:
        """Set the first step sizes, with this τ, and begin to watch the variables for `balance`."""
        self.steps.start(tau)
        self._hand_out_steps()
        self._watched = [[list(map(Watched, each)) for each in term] for term in self.variables]

    def balance(self, image_moves: Image, growth: float) -> None:
        """Fit the step sizes to the moves since the last call; see `StepSizes.follow`."""
        self.steps.follow(
            image_moves, [TermMoves(*map(move_of, term)) for term in self._watched], growth
        )
        self._hand_out_steps()

    def _hand_out_steps(self) -> None:
        self.backend.set_steps(self.steps.terms[: self._taken])
        for dual, steps in zip(self.duals, self.steps.terms[self._taken :], strict=True):
            dual.set_steps(steps)

    def _matrix(self, tau: float, fidelity: float) -> Image:
        """Return the matrix that `primal_move` needs for this form.

        That is the eigenvectors of T for a preconditioned step, T⁻¹ for a weighted misfit, and
        otherwise (T⁻¹ + fidelity)⁻¹.
        """
        stiffness, colours = self.steps.stiffness, self.steps.colours
        if self.form.preconditioned:
            return colours
        inverse = stiffness / tau + self.lipschitz
        values = inverse if self.form.weighted else 1 / (inverse + fidelity)
        return colours * values @ colours.T

    def advance(self, tau: float, fidelity: float, count: int, rho: float, room: float = 1) -> None:
        """Take `count` iterations.

        Args:
            tau: The primal step size. The dual step sizes shrink as it grows.
            fidelity: The weight of the misfit between u and `target`.
            count: The number of iterations.
            rho: The over-relaxation, between 0 and 2.
            room: The share of the step condition that the terms may use. A caller that has a dual
                variable of its own keeps the rest.
        """
        (low, high), data = self.energy.box or (0, 0), self.energy.data
        box, misfit = (max(low, -_LARGE), min(high, _LARGE)), data and data.misfit
        robust = (misfit.s, misfit.epsilon) if isinstance(misfit, Robust) else ()
        # A back end that has all the terms can fuse several iterations.
        for batch in [1] * count if self.duals or self.explicit else [count]:
            if not self.form.preconditioned:
                self._update_linear_term()
            matrix, shortened = self._matrix(tau, fidelity), tau / (1 + tau * self.lipschitz)
            step = Step(matrix, rho, shortened, room / tau, tau / room, fidelity, *box, *robust)
            self.backend.iterate(step, batch)
            for dual in self.duals:
                dual.ascend(self.arrays.extrapolated, step)

    def _update_linear_term(self) -> None:
        if self._has_others:
            parts = [dual.adjoint() for dual in self.duals] + self._own_linear + self._tangent
            if self.explicit:
                parts.append(self.explicit.gradient(self.image))
            self.arrays.linear[:] = sum(parts[1:], parts[0])

    def sum_adjoints(self) -> None:
        """Write b + Σ Lᵀy into `target`, in the eigenvectors of T, for a preconditioned step."""
        self._update_linear_term()
        self.backend.sum_adjoints(self.steps.colours)

    def value(self) -> float:
        """Return the sum of the terms at the present u and fields."""
        total = sum(dual.value(self.image) for dual in self.duals) + self.backend.value()
        total += self.explicit.value(self.image) if self.explicit else 0
        return total + (self._subtracted.at(self.image)[0] if self._subtracted else 0)

    def majorise(self, floor: float) -> None:
        """Replace each non-convex term by a convex upper bound that touches it at the present u."""
        self.backend.majorise(floor)
        for dual in self.duals:
            dual.majorise(self.image, floor)
        self._linearise_subtracted()

    def _linearise_subtracted(self) -> None:
        self._tangent = [self._subtracted.at(self.image)[1].copy("K")] if self._subtracted else []
