"""The split Bregman scheme of Åström and Schnörr for the methods OPP¹ₚ and OPP²ₚ.

For an observation g and a forward operator K, it descends on

    μ/2 ‖Ku − g‖² + Σₘ (‖Dᵐu‖ₚᵖ + ‖DᵐC₁u‖_q^q),

where Dᵐ gives the differences of order m (1, or 1 and 2), and C₁u = (R − G, G − B, B − R). Each
order has the split variables d ≈ Du and e ≈ DC₁u, their Bregman variables b₁ and b₂, and the
penalties α and β. One iteration updates, entry by entry,

    t = Du + b₁,   d ← t·w/(w + p/α) with w = (|d| + ε)²⁻ᵖ,   b₁ ← t − d,

and likewise e and b₂, from DC₁u with q and β. At an exponent of 1, d is t soft-thresholded by 1/α.
The next u then solves

    (μKᵀK + Σₘ (αDᵀD + βC₁ᵀDᵀDC₁)) u = μKᵀg + Σₘ Dᵀ(α(d − b₁) + βC₁ᵀ(e − b₂)),

by Chebyshev iteration in denoising, and by conjugate gradients otherwise (`systems.py`).

There is no step size to choose. Below an exponent of 1 the energy is not convex, and the scheme
need not converge. Stopping early, by `stop_threshold`, is part of the method.

References:
    F. Åström and C. Schnörr, "A geometric approach to color image regularization", 2016.
    T. Goldstein and S. Osher, "The split Bregman method for L1-regularized problems", 2009.
"""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from opp_bench.energy.language.maps import Differences
from opp_bench.energy.parameters import usual_weight
from opp_bench.imaging.arrays import Image
from opp_bench.imaging.colour import COUPLING
from opp_bench.kernels.planes import (
    Planes,
    blank_planes,
    image_view,
    neighbour_masks,
    to_planes,
)
from opp_bench.kernels.threads import bands, run_each
from opp_bench.problems.iterate import Callback, Iterate, report_start
from opp_bench.problems.problem import Problem, Solution
from opp_bench.solvers.bregman import fused as kernels

Weights = Literal["split", "image"]
"""The source of the weights w: the previous d and e, as in the paper, or the current Du."""
Penalties = tuple[tuple[float, float], ...]
"""The Bregman penalties (α, β) of each order of derivatives, from the first up."""

MAX_ITERATIONS = 100
_ROUNDING_SIGMA = 1 / math.sqrt(12)
"""The standard deviation of the error of rounding to 8 bits, in 8-bit units."""
_INVERSE_CHANGE = 3e-5
"""The lowest stopping threshold for tasks other than denoising."""
_SOLVE_ACCURACY = 1e-4


class _Scheme:
    """The state of the scheme: u, the split and Bregman variables, and work arrays."""

    def __init__(
        self,
        problem: Problem,
        mu: float | None,
        p: float,
        q: float,
        penalties: Penalties,
        lag: bool,
    ) -> None:
        # On a grey image the coupling term vanishes, so the first order alone must do its work.
        usual = 1.5 if problem.noise.grey and len(penalties) == 1 else 3
        self._mu, self._p, self._q = float(mu or usual / usual_weight(problem)), p, q
        self._rules = [tuple(map(np.float32, [p, q, *penalties[m]])) for m in (0, -1)]
        self._lag, self._mode = lag, kernels.FIRST_PASS if lag else kernels.FIRST_PASS_FROM_ZERO
        self.operator, self._denoising = problem.operator.unbounded(), problem.task == "denoise"
        self._observed, self._orders = problem.observed, len(penalties)
        start = self.operator.first_guess(problem.observed)
        height, self.width = start.shape[:2]
        self.u = to_planes(start)
        self._data = (
            self.u.copy() if self._denoising else to_planes(self.operator.adjoint(problem.observed))
        )
        self._bands = bands(height, self.width)
        self._edges = neighbour_masks(self.width)
        # C₁ᵀC₁ is 0 on lightness and 3 on both chroma channels.
        alphas, betas = np.array([*penalties, (0, 0)][:2], float).T
        self._stiffness = [(alphas + coupling * betas).tolist() for coupling in (0, 3, 3)]

        derivatives = sum(kernels.COMPONENTS[m + 1] for m in range(len(penalties)))
        self.state = kernels.unset_state(derivatives, height, self.width)
        self.flux = blank_planes(3 * derivatives, height, self.width)
        self._opponent, self._target, self._spare, self._next = (
            blank_planes(3, height, self.width) for _ in range(4)
        )
        self.run(kernels.change_basis, self.u, self._opponent, False, edges=False)
        if not self._denoising:
            # Denoising need not wait for the import of SciPy's FFT and sparse matrices.
            from opp_bench.solvers.bregman.systems import system_for

            self._system = system_for(
                self.operator, (height, self.width), self._mu, self._stiffness
            )

    @property
    def image(self) -> Image:
        return self.operator.crop(image_view(self.u, self.width))

    def energy(self) -> float:
        u, p, q = image_view(self.u, self.width).astype(float), self._p, self._q
        total = self._mu / 2 * np.square(self.operator.apply(u) - self._observed).sum()
        for order in range(1, self._orders + 1):
            change = Differences(order).apply(u)
            total += (np.abs(change) ** p).sum() + (np.abs(change @ COUPLING.T) ** q).sum()
        return float(total)

    def run(self, kernel: Any, *arguments: Any, edges: bool = True) -> None:
        run_each(kernel, self._bands, *arguments, *([self._edges] if edges else []))

    def step(self) -> float:
        """Do one iteration, and return the relative change ‖uᵏ − uᵏ⁺¹‖² / ‖uᵏ⁺¹‖²."""
        splits = self.u, self.state, self.flux, *self._rules
        self.run(kernels.update_splits, *splits, self._mode, self._lag)
        self._mode = kernels.LATER_PASS
        self.run(kernels.right_side, self._data, self._mu, self.flux, self._target)
        if self._denoising:
            for channel in range(3):
                self._chebyshev(channel)
        else:
            self._system.solve(self._opponent, self._target, self._spare, self._next)
        self.run(kernels.change_basis, self._opponent, self._next, True, edges=False)
        self.u, self._next = self._next, self.u
        return kernels.relative_change(self.u, self._next)

    def _chebyshev(self, channel: int) -> None:
        """Solve (μ + aL + bL²)x = target for one opponent channel, by Chebyshev iteration.

        The eigenvalues of the Laplacian L = DᵀD lie in [0, 8], so the number of steps that reaches
        `_SOLVE_ACCURACY` is known in advance.
        """
        first, second = self._stiffness[channel]
        radius = (8 * first + 64 * second) / 2
        centre = self._mu + radius
        steps = math.ceil(math.acosh(1 / _SOLVE_ACCURACY) / math.acosh(centre / radius))
        x, older, inner = self._opponent[channel], self._spare[0], self._spare[1]
        omega, ratio = 1.0, (radius / centre) ** 2
        for step in range(steps + steps % 2):  # an even count ends in the original buffer
            pace = omega / centre
            if second:
                self.run(kernels.smooth, x, inner, first, second)
            bend = -pace if second else -pace * first
            factors = (omega - pace * self._mu, 1 - omega, pace, bend)
            self.run(
                kernels.relax, x, inner if second else x, older, self._target[channel], factors
            )
            x, older = older, x
            omega = 1 / (1 - ratio * (omega / 4 if step else 1 / 2))


def iterates(
    problem: Problem,
    mu: float | None,
    p: float,
    q: float | None,
    penalties: Penalties,
    weights: Weights,
) -> Iterator[tuple[Planes, float]]:
    """Yield each iterate u of `split_bregman` with its relative change, without ever stopping.

    The image is a view that later iterations overwrite, so copy it to keep it. The change is
    ‖uᵏ − uᵏ⁺¹‖² / ‖uᵏ⁺¹‖².

    Args:
        problem, mu, p, q, penalties, weights: These are the arguments of `split_bregman`.

    >>> steps = iterates(Problem([[0.0, 1.0]], sigma=20), 30, 0.8, None, ((2, 2),), "split")
    >>> image, change = next(steps)
    >>> image.shape
    (1, 2, 3)
    """
    scheme = _Scheme(problem, mu, p, q or p, penalties, lag=weights == "split")
    while True:
        change = scheme.step()
        yield scheme.image, change


def stop_threshold(problem: Problem) -> float:
    """Return the relative change ‖uᵏ − uᵏ⁺¹‖² / ‖uᵏ⁺¹‖² below which `split_bregman` stops.

    It is the paper's 0.9·√(3Nσ²)/255², for N pixels and σ on [0, 1]. That would be 0 without noise,
    so σ counts as at least the error of 8-bit rounding. For tasks other than denoising, the
    threshold is at least 3·10⁻⁵.

    Args:
        problem: The problem, which gives N and σ. Its `sigma` is in 8-bit units.

    >>> f"{stop_threshold(Problem(np.zeros((200, 300, 3)), sigma=20)):.1e}"
    '4.6e-04'
    """
    sigma = max(problem.sigma, _ROUNDING_SIGMA) / 255
    printed = 0.9 * math.sqrt(problem.observed.size) * sigma / 255**2
    return printed if problem.task == "denoise" else max(printed, _INVERSE_CHANGE)


def split_bregman(
    problem: Problem,
    mu: float | None,
    p: float,
    q: float | None,
    penalties: Penalties,
    weights: Weights = "split",
    iterations: int | None = None,
    callback: Callback = None,
) -> Solution:
    """Descend on μ/2 ‖Ku − g‖² + Σₘ (‖Dᵐu‖ₚᵖ + ‖DᵐC₁u‖_q^q) by split Bregman, and stop early.

    Dᵐ gives the differences of order m, and C₁u = (R − G, G − B, B − R). The early stop is part of
    the method, so the result is not a minimiser.

    Args:
        problem: The operator K and the observation g. Its `sigma`, in 8-bit units, sets the
            stopping threshold.
        mu: The weight of the data term. Larger values smooth less. None chooses it from σ and the
            task.
        p: The exponent on the derivatives of each channel. Smaller values keep edges sharper.
        q: The exponent on the derivatives of the channels' differences. None means p.
        penalties: The Bregman penalties (α, β) of the first order and, optionally, of the second.
        weights: The source of the half-quadratic weights. "split" takes the previous split
            variables, as the paper prints it. "image" takes the derivatives of the current u, and
            starts the split variables at 0.
        iterations: A fixed number of iterations, in place of the stopping rule.
        callback: A function that is called with an `Iterate` after each iteration.

    Returns:
        The `Solution`. It is marked as not converged if the stopping rule applies and has not been
        met within `MAX_ITERATIONS`.

    >>> problem = Problem([[0.0, 1.0]], sigma=20)
    >>> split_bregman(problem, 30, 0.8, None, ((2, 2),), iterations=3).iterations
    3
    """
    threshold = stop_threshold(problem)
    # With lagged non-convex weights the change may never reach the threshold, so the scheme also
    # stops when the change first rises.
    restless = problem.task != "denoise" and weights == "split" and min(p, q or p) < 1
    scheme = _Scheme(problem, mu, p, q or p, penalties, lag=weights == "split")
    done, last, stopped = 0, math.inf, False
    report_start(callback, Iterate(0, scheme.image, scheme.energy))
    while done < (iterations or MAX_ITERATIONS) and not stopped:
        change = scheme.step()
        stopped = iterations is None and (change < threshold or (restless and change > last))
        done, last = done + 1, change
        if callback:
            callback(Iterate(done, scheme.image, scheme.energy))
    return Solution(scheme.image.copy(order="K"), done, stopped or iterations is not None)
