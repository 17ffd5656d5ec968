"""One step of Adam (Kingma and Ba, 2015), on the clipped gradients of a batch of patches.

With the batch's mean gradient g and the step number t, the update of the vector x is

    m ← β₁m + (1 − β₁)g,    v ← β₂v + (1 − β₂)g²,    x ← x − rate · m̂ / (√v̂ + ε),

where m̂ = m / (1 − β₁ᵗ) and v̂ = v / (1 − β₂ᵗ).
"""

import math

import numpy as np

from opp_bench.training.coordinates import Vector
from opp_bench.training.state import State

_BETAS, _EPSILON = (0.9, 0.99), 1e-9
_WARM_UP_STEPS, _WARM_UP_SHARE = 20, 0.05
_CLIP_FACTOR, _REMEMBERED_NORMS = 3, 200


def rate_at(state: State, largest: float, share: float) -> float:
    """Return the rate when this share of the schedule is used: a warm-up, then a cosine decay."""
    warm = (state.updates + 1) / _WARM_UP_STEPS
    if not state.setbacks:  # so that a very short training does not consist of its warm-up
        warm = max(warm, share / _WARM_UP_SHARE)
    return largest * 0.5**state.setbacks * min(warm, 1) * (1 + math.cos(math.pi * share)) / 2


def clipped_mean(state: State, gradients: list[Vector]) -> Vector:
    """Return the mean of the gradients, each cut to three times the median of recent lengths.

    Near a saddle of a non-convex energy, one patch can have a gradient that outweighs hundreds.
    """
    norms = [math.sqrt(np.square(each).sum()) for each in gradients]
    state.norms = [*state.norms, *filter(None, norms)][-_REMEMBERED_NORMS:]
    limit = _CLIP_FACTOR * float(np.median(state.norms or [0]))
    cut = [g * (limit / n) if n > limit else g for g, n in zip(gradients, norms, strict=True)]
    return np.mean(cut, axis=0)


def update(state: State, gradients: list[Vector], rate: float) -> None:
    """Move the state's vector by one step against the gradients of a batch."""
    gradient, (first, second) = clipped_mean(state, gradients), _BETAS
    state.reached = np.maximum(state.reached, gradient != 0)
    state.updates += 1
    state.mean = first * state.mean + (1 - first) * gradient
    state.square = second * state.square + (1 - second) * gradient**2
    size = np.sqrt(state.square / (1 - second**state.updates)) + _EPSILON
    state.vector = state.vector - rate * state.mean / (1 - first**state.updates) / size


def go_back(state: State) -> None:
    """Return to the best weights, forget Adam's means, and halve the rate."""
    state.vector, state.setbacks = state.best, state.setbacks + 1
    state.mean, state.square = np.zeros((2, len(state.best)))
    state.updates, state.faults = 0, []
