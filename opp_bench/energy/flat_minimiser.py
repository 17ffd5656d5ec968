"""The minimiser of a ball constraint that admits an image of one colour.

Norms of differences are 0 there, so no iteration is needed. Iterations would also be slow, and
might stop short, since the constraint's multiplier tends to 0.
"""

import numpy as np

from opp_bench.energy.algorithms.spectral_steps import starts_with_differences
from opp_bench.energy.language.built_in_norms import pixel_function
from opp_bench.energy.language.misfits import Ball, rms
from opp_bench.energy.language.terms import Regularizer, Term
from opp_bench.imaging.arrays import Image
from opp_bench.problems.problem import Problem


def _best_colour(problem: Problem) -> Image:
    """Return the colour of the flat image with the least ‖Ku − g‖."""
    operator, ones = problem.operator, np.ones(problem.shape)
    if operator.gives_images:  # Such an operator does not mix the channels.
        sums = (
            operator.adjoint(each).sum(axis=0).sum(axis=0)
            for each in (problem.observed, operator.apply(ones))
        )
        return np.divide(*sums)
    columns = np.stack([operator.apply(ones * unit).ravel() for unit in np.eye(3)], axis=1)
    return np.linalg.lstsq(columns, problem.observed.ravel())[0]


def _is_least_when_flat(term: Term) -> bool:
    is_norm = all(map(pixel_function, term.with_inner)) and term.is_convex
    return is_norm and starts_with_differences(term)


def flat_minimiser(problem: Problem, energy: Regularizer) -> Image | None:
    """Return the flat image that fits g best, if it lies in a ball and minimises the energy."""
    ball = energy.data and energy.data.misfit
    if not (
        isinstance(ball, Ball) and energy.terms and all(map(_is_least_when_flat, energy.terms))
    ):
        return None
    colour = _best_colour(problem)
    flat = np.ones(problem.shape) * (np.clip(colour, *energy.box) if energy.box else colour)
    return flat if rms(problem.operator.apply(flat) - problem.observed) <= ball.radius else None
