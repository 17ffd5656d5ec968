"""A model of the score over the unit cube, from the few settings that have been tried.

It is a Gaussian process with a Matérn 5/2 kernel. Each axis is bent by a learnt Kumaraswamy
curve (Snoek, Swersky, Zemel and Adams, 2014), so that the scale on which a range was written
matters little, and the scores by a learnt logarithm, so that ruinous settings do not swamp the
good ones. Twenty points do not fix all that, so a population of such models is kept and averaged.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Array = NDArray[np.float64]

_MODELS, _MOVES, _CONSULTED = 24, 10, 8
# Log-normal priors, as (median, spread of the logarithm).
_LENGTH, _BEND, _OFFSET, _NUGGET = (0.8, 0.8), (1.0, 0.6), (1.0, 1.5), (1e-6, 3.0)


def _draw(prior: tuple[float, float], normal: Array) -> Array:
    return prior[0] * np.exp(prior[1] * normal)


class Surrogate:
    def __init__(self, ordered: list[bool], random: np.random.Generator) -> None:
        self._ordered, self._random = ordered, random
        self._models = random.standard_normal((_MODELS, 3 * len(ordered) + 2))
        """Each row holds one model's length and two bends for each axis, offset and nugget."""

    def _kernel(self, models: Array, first: Array, second: Array) -> Array:
        squares: Any = 0
        for axis, ordered in enumerate(self._ordered):
            length = _draw(_LENGTH, models[:, 3 * axis, None])
            a, b = (_draw(_BEND, models[:, 3 * axis + i, None]) for i in (1, 2))
            if ordered:
                u, v = ((1 - (1 - x[:, axis] ** a) ** b) / length for x in (first, second))
                squares = squares + np.square(u[:, :, None] - v[:, None])
            else:
                squares = (
                    squares + (first[:, axis, None] != second[:, axis]) / length[..., None] ** 2
                )
        distance = np.sqrt(5 * squares)
        return (1 + distance * (1 + distance / 3)) * np.exp(-distance)

    def _covariance(self, models: Array, places: Array) -> Array:
        nugget = np.clip(_draw(_NUGGET, models[:, -1, None, None]), 1e-10, 1)
        return self._kernel(models, places, places) + nugget * np.eye(len(places))

    def _fit(self, models: Array, places: Array, losses: Array) -> tuple[Array, ...]:
        """Each model's log likelihood, and the mean, variance and weights that it infers."""
        count = len(places)
        offset = _draw(_OFFSET, models[:, -2, None]) * np.median(losses[losses > 0])
        bent = np.log1p(losses / offset)
        covariance = self._covariance(models, places)
        solved = np.linalg.solve(covariance, np.stack([bent, np.ones_like(bent)], axis=2))
        mean = solved[..., 0].sum(axis=1) / solved[..., 1].sum(axis=1)
        weights = solved[..., 0] - mean[:, None] * solved[..., 1]
        variance = np.maximum((weights * (bent - mean[:, None])).sum(axis=1) / (count - 1), 1e-300)
        volume = np.linalg.slogdet(covariance)[1] + np.log(solved[..., 1].sum(axis=1))
        stretch = np.log(losses + offset).sum(axis=1) * (count - 1) / count
        return -((count - 1) * np.log(variance) + volume) / 2 - stretch, mean, variance, weights

    def _update(self, places: Array, losses: Array) -> None:
        """Metropolis steps that leave the prior as it is, from where the last round left off."""
        models, random = self._models, self._random
        likelihood = self._fit(models, places, losses)[0]
        chance = np.exp((likelihood - likelihood.max()) / 2)
        kept = random.choice(_MODELS, _MODELS, p=chance / chance.sum())
        models, likelihood = models[kept], likelihood[kept]
        for _ in range(_MOVES):
            step = random.uniform(0.1, 0.7, (_MODELS, 1)) * (random.random(models.shape) < 0.5)
            moved = np.sqrt(1 - step**2) * models + step * random.standard_normal(models.shape)
            found = self._fit(moved, places, losses)[0]
            taken = np.log(random.random(_MODELS)) < found - likelihood
            models[taken], likelihood[taken] = moved[taken], found[taken]
        self._models = models

    def learn(self, places: Array, losses: Array) -> None:
        """`losses` are how far each place's score lies under the best; not all may be 0."""
        self._update(places, losses)
        models = self._models[:_CONSULTED]
        self._places, self._inverse = places, np.linalg.inv(self._covariance(models, places))
        _, self._mean, self._variance, self._weights = self._fit(models, places, losses)

    def promise(self, candidates: Array) -> Array:
        """The expected improvement on the best score, on the models' bent scales."""
        near = self._kernel(self._models[:_CONSULTED], candidates, self._places)
        gain = -self._mean[:, None] - (near @ self._weights[..., None])[..., 0]
        unknown = np.maximum(1 - (near @ self._inverse * near).sum(axis=2), 1e-14)
        doubt = np.sqrt(unknown * self._variance[:, None])
        z = gain / doubt
        expected = gain * ndtr(z) + doubt * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return (expected / np.sqrt(self._variance[:, None])).mean(axis=0)
