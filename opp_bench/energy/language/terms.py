"""A regularizer as a sum of terms, each a weighted norm of a linear map of the image."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from opp_bench.energy.language.chains import is_ours
from opp_bench.energy.language.misfits import SQUARES, Ball, Misfit, Robust, rms
from opp_bench.energy.language.validation import checked_exponent
from opp_bench.energy.tensors.arguments import NO_TENSORS, Tensors, is_learned, live, plain, tracked
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image, as_image
from opp_bench.problems.linear_map import LinearMap
from opp_bench.problems.problem import Problem

_SLACK = 1e-3
"""The share of the radius by which ‖Ku − g‖ may exceed it, and still meet that constraint."""
_FAINTEST = 1e-15
"""A smaller weight changes nothing in float32, and its square would underflow."""


class Norm:
    """A convex function F of your own. Calling it on a linear map L gives the regularizer F(Lu).

    Args:
        prox: The function prox(x, t) that returns argmin_z t·F(z) + ½‖z − x‖², where x has the
            shape of Lu.
        value: The function that returns F(x). Without it, a convex energy can be minimised, but
            not evaluated.

    >>> import opp_bench as ob
    >>> squares = Norm(lambda x, t: x / (1 + t), lambda x: (x**2).sum() / 2)
    >>> smooth = ob.solve(ob.Problem([[0.0, 1.0]], sigma=20), 0.5 * squares(ob.Differences(1)))
    >>> smooth.image[0, :, 0].round(2).tolist()
    [0.25, 0.75]
    """

    is_convex = True
    is_smooth = False
    tensors: Tensors = NO_TENSORS
    """The tensors behind a built-in norm's numbers; see `tensors/arguments.py`."""

    def __init__(
        self, prox: Callable[[Image, float], Image], value: Callable[[Image], float] | None = None
    ) -> None:
        self._prox, self._value = prox, value

    @property
    def is_built_in(self) -> bool:
        """Whether it is one of `ob.norms`, and not the user's own or a subclass."""
        return type(self).__module__ == f"{__package__}.built_in_norms"

    @property
    def has_value(self) -> bool:
        """Whether `value` can be called."""
        return type(self).value is not Norm.value or getattr(self, "_value", None) is not None

    def value(self, x: Image) -> float:
        """Return F(x)."""
        if not self.has_value or self._value is None:
            raise InputError("This needs your norm's value. Give it as ob.Norm(prox, value).")
        return float(self._value(x))

    def prox(self, x: Image, t: float) -> Image:
        """Return argmin_z t·F(z) + ½‖z − x‖²."""
        return self._prox(x, t)

    def dual_step(self, y: Image, weight: float, sigma: float) -> Image:
        """Return the proximal map of σ·(weight·F)* at y, by Moreau's identity.

        Here * is the convex conjugate, and `sigma` is the step size of the dual variable y.
        """
        return y - sigma * self.prox(y / sigma, weight / sigma)

    def at_pixels(self, x: Image, entry_weights: Image | None = None) -> Image:
        """Return the H×W array of what each pixel adds to F(x). Only built-in norms have one."""
        raise InputError(
            "This term cannot have a weight for each pixel, since it is not a built-in norm of "
            "each pixel's own matrix. Multiply it by one number."
        )

    def raised(self, p: float) -> Any:
        """Return the norm that sums each pixel's value to the power p. Only some norms have one."""
        raise InputError(
            "** works on l1, l21, frobenius, nuclear and spectral. For others, see norms.power."
        )

    def __call__(self, operator: LinearMap) -> "Regularizer":
        if isinstance(operator, type):
            raise InputError(
                f"A norm is called on a map, not its class. Write {operator.__name__}()."
            )
        if not all(hasattr(operator, name) for name in ("apply", "adjoint")):
            raise InputError(
                f"A norm is called on a linear map such as Differences(1), not on {operator!r:.40}."
                " For a number, call the result on an image."
            )
        return Regularizer((Term(1.0, self, operator),))


@dataclass(frozen=True, eq=False)
class Term:
    """The term weight·F(Lu), where F is the `norm` and L is the `operator`.

    With an `inner` term G, it is min over v of weight·F(Lu − v) + G(v); see `energy/infimal.py`.
    The auxiliary variable v is called the term's field.
    """

    weight: float
    """The factor on the term, which is negative if the term is subtracted."""
    norm: Norm
    operator: LinearMap
    inner: "Term | None" = None
    pixel_weights: Image | None = None
    """An H×W array of further factors on the weight, of which the largest is 1."""
    row_weights: Image | None = None
    """A further factor for each derivative or filter, of which the largest is 1."""
    tensors: Tensors = field(default_factory=dict, repr=False)
    """The tensors behind the three kinds of weight, under the names of their attributes."""

    def live(self, name: str) -> Any:
        """Return the tensor behind the weights of this name, or else their plain value."""
        return self.tensors.get(name, getattr(self, name))

    def with_weights(self, **weights: Any) -> "Term":
        """Return the term with these kinds of weight replaced. Each may be a tensor."""
        kept = {name: each for name, each in self.tensors.items() if name not in weights}
        values = {name: plain(each) for name, each in weights.items()}
        return replace(self, **values, tensors={**kept, **tracked(**weights)})

    @property
    def is_convex(self) -> bool:
        """Whether the term is known to be convex."""
        return all(each.norm.is_convex and each.weight >= 0 for each in self.with_inner)

    @property
    def is_built_in(self) -> bool:
        """Whether no norm, function or map in it is the user's own."""
        return all(each.norm.is_built_in and is_ours(each.operator) for each in self.with_inner)

    def entry_weights(self, shape: tuple[int, ...]) -> Image | None:
        """Return the row weights once for each channel, where the map's result has this shape."""
        if self.row_weights is None:
            return None
        if len(self.row_weights) != (rows := math.prod(shape[:-3])):
            raise InputError(
                f"There are {len(self.row_weights)} weights, but the map gives {rows} derivatives "
                "or filter responses. Give one weight for each."
            )
        return self.row_weights.repeat(shape[-1])

    @property
    def with_inner(self) -> tuple["Term", ...]:
        """This term, followed by its inner term if it has one."""
        return (self, self.inner) if self.inner else (self,)

    @property
    def has_effect(self) -> bool:
        """Whether the weights are large enough for the term to change a solve."""
        return all(abs(each.weight) > _FAINTEST for each in self.with_inner)

    def scaled(self, factor: Any) -> "Term":
        """Return the term times a number, or times an H×W array of weights."""
        term = replace(self, inner=self.inner.scaled(factor)) if self.inner else self
        if not np.ndim(factor):
            return term.with_weights(weight=self.live("weight") * factor)
        if type(self.norm).at_pixels is Norm.at_pixels:
            self.norm.at_pixels(factor)  # This raises the error that names the mistake.
        if self.pixel_weights is not None:
            self.weights_for(tuple(factor.shape))
            factor = factor * self.live("pixel_weights")
        top = float(plain(factor).max())
        if not top and is_learned(factor):  # A weight of 0 would hide the gradient of the factor.
            top = _FAINTEST**2
        return term.with_weights(
            weight=self.live("weight") * top, pixel_weights=factor / (top or 1)
        )

    def weights_for(self, shape: tuple[int, ...]) -> Image:
        """Return the pixel weights, or raise `InputError` unless they have this shape."""
        assert self.pixel_weights is not None
        if self.pixel_weights.shape != shape:
            raise InputError(
                f"The weights have shape {self.pixel_weights.shape}, but the pixels {shape}. "
                "Give one for each pixel of the result."
            )
        return self.pixel_weights

    def value(self, image: Image) -> float:
        """Return the term's value at an image."""
        return self.value_of(self.operator.apply(image))

    def value_of(self, x: Image) -> float:
        """Return weight·F(x), where x is the result of the linear map."""
        if self.pixel_weights is None and self.row_weights is None:
            return self.weight * self.norm.value(x)
        if self.row_weights is None:  # A user's subclass may take no second argument.
            values = self.norm.at_pixels(x)
        else:
            values = self.norm.at_pixels(x, self.entry_weights(x.shape))
        if self.pixel_weights is not None:
            values = values * self.weights_for(values.shape)
        return self.weight * float(values.sum(dtype=np.float64))


class DataTerm(NamedTuple):
    """The term weight·misfit(Ku, g), in which each sample may have a further weight."""

    weight: float = 1.0
    misfit: Misfit = SQUARES
    sample_weights: Image | None = None
    """An array with three axes that broadcasts to the shape of g, and has the mean 1."""
    tensors: Tensors = NO_TENSORS
    """The tensors behind `weight`, `sample_weights` and the misfit's numbers, by name."""

    def weights_for(self, shape: tuple[int, ...]) -> Image | float:
        """Return the samples' weights, or raise `InputError` unless they suit an observation."""
        if (weights := self.sample_weights) is None:
            return 1.0
        if weights.shape[:2] not in ((1, 1), shape[:2]) or weights.shape[2] not in (1, shape[2]):
            raise InputError(
                f"The data term's weights have the shape {weights.shape}, but the observation has "
                f"{shape}. Give one for each channel, pixel or sample of the observation."
            )
        return weights

    def value(self, z: Image, g: Image) -> float:
        """Return the term's value for the prediction z = Ku and the observation g."""
        values = self.misfit.at_samples(z, g)
        if self.sample_weights is not None:
            weights = self.weights_for(g.shape)
            values = np.where(weights, values, 0) * weights
        return self.weight * float(values.sum(dtype=np.float64))


@dataclass(frozen=True)
class Regularizer:
    """A sum of weighted norms of linear maps. Calling it on an image returns its value.

    Make one by calling a norm on a linear map. Regularizers add and subtract, and scale by a number
    or by an H×W array of weights. `** p` raises each pixel's norm to a power p, with 0 < p ≤ 2.
    `print` writes one as a formula, and its method `latex` gives that formula for a paper.

    Args:
        terms: The weighted norms.
        data: The data term that replaces ½‖Ku − g‖², if any; see `data_terms`.
        box: The lower and the upper bound on u, if any.
        start: The image from which a solve starts, if any; see `starting_from`.

    >>> import opp_bench as ob
    >>> total_variation = ob.norms.l21(ob.Differences(1))  # of first-order differences
    >>> (2 * total_variation + total_variation**2)([[0.0, 0.5]])  # grey counts as R, G and B
    5.25
    """

    terms: tuple[Term, ...]
    data: DataTerm | None = None
    box: tuple[float, float] | None = None
    start: Image | None = field(default=None, compare=False, repr=False)

    __array_ufunc__ = None  # This makes NumPy leave array * regularizer to __rmul__.

    @property
    def is_convex(self) -> bool:
        """Whether the data term and all other terms are convex."""
        misfit = self.data and self.data.misfit
        is_concave = isinstance(misfit, Robust) and misfit.s < 1
        return all(term.is_convex for term in self.terms) and not is_concave

    def __add__(self, other: "Regularizer") -> "Regularizer":
        if not isinstance(other, Regularizer):
            if isinstance(other, int) and other == 0:  # sum() starts from 0.
                return self
            raise InputError(f"Only a regularizer adds to a regularizer, not {other!r:.40}.")
        if self.data and other.data:
            raise InputError("An energy has one data term. Leave one of the two out.")
        box = self.box or other.box
        if self.box and other.box:
            box = max(self.box[0], other.box[0]), min(self.box[1], other.box[1])
            if box[0] > box[1]:
                raise InputError("The two boxes do not overlap. Leave one out.")
        start = other.start if self.start is None else self.start
        if start is not None and other.start is not None and not np.array_equal(start, other.start):
            raise InputError("An energy has one start. Call starting_from on the whole sum.")
        return Regularizer(self.terms + other.terms, self.data or other.data, box, start)

    __radd__ = __add__

    def __sub__(self, other: "Regularizer") -> "Regularizer":
        if not isinstance(other, Regularizer) or other.data or other.box:
            raise InputError("Only norms and smooth energies can be subtracted from a regularizer.")
        for term in other.terms:
            if term.inner or not (term.norm.is_convex or term.norm.is_smooth):
                raise InputError("A subtracted term must be convex or smooth, and not infimal.")
        return self + replace(other, terms=tuple(t.scaled(-1) for t in other.terms))

    def __mul__(self, factor: ArrayLike) -> "Regularizer":
        values = np.asarray(plain(factor))
        is_image = values.ndim >= 2 and values.shape[2:] in ((), (1,))
        if values.dtype.kind not in "buif" or not (values.ndim == 0 or is_image):
            raise InputError("A regularizer's weight is a number, or an H×W array of them.")
        if not (valid := np.isfinite(values) & (values >= 0)).all():
            raise InputError(
                f"A regularizer's weight must be 0 or more, not {values[~valid][0]}. "
                "To subtract a term, write R - 0.5 * S."
            )
        scale = values.reshape(values.shape[:2]).astype(float) if values.ndim else float(values)
        if is_learned(factor):
            scale = live(factor).reshape(values.shape[:2])
        data = self.data
        if data:
            if values.ndim or not values:
                raise InputError(
                    "A data term's weight is one number above 0. For a weight at each pixel, "
                    "write data_terms.squares(weights)."
                )
            weight = data.tensors.get("weight", data.weight) * scale
            data = data._replace(
                weight=plain(weight), tensors={**data.tensors, **tracked(weight=weight)}
            )
        return replace(self, terms=tuple(term.scaled(scale) for term in self.terms), data=data)

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> "Regularizer":
        with np.errstate(divide="ignore"):
            return self * np.divide(1.0, live(divisor))

    def __pow__(self, p: float) -> "Regularizer":
        if len(self.terms) != 1 or self.terms[0].inner or self.data:
            raise InputError(
                "** takes one norm of one map. Raise each term before you combine them."
            )
        term = self.terms[0]
        if checked_exponent(p) == 1 and not is_learned(p):
            return self
        if term.row_weights is not None:
            raise InputError("** does not take a term with a weight for each filter.")
        p = live(p)
        weights = None if term.pixel_weights is None else term.live("pixel_weights") ** p
        raised = Term(1.0, term.norm.raised(p), term.operator)
        raised = raised.with_weights(weight=term.live("weight") ** p, pixel_weights=weights)
        return replace(self, terms=(raised,))

    def starting_from(self, image: ArrayLike) -> "Regularizer":
        """Return the same energy, whose solves start from this image of the result's size.

        If the energy is not convex, the start decides which local minimiser is found, and a good
        one such as `guide(problem)` saves iterations. The start is not differentiated.

        >>> import opp_bench as ob
        >>> wells = ob.smooth(lambda u: -np.cos(8 * u).sum(), lambda u: 8 * np.sin(8 * u))
        >>> for start in (0.1, 0.7):
        ...     energy = wells.starting_from([[start]])
        ...     print(ob.solve(ob.Problem([[0.4]], 20), energy).image[0, 0, 0].round(1))
        0.0
        0.8
        """
        if callable(image):
            raise InputError("starting_from takes an image, such as ob.guide(problem).")
        return replace(self, start=as_image(plain(image)))

    def __call__(self, image: ArrayLike) -> float:
        """Return the value without any data term. An `infimal` term takes a solve to evaluate."""
        u = as_image(image).astype(np.float64)
        if self.box and not (self.box[0] - 1e-6 <= u.min() and u.max() <= self.box[1] + 1e-6):
            return math.inf
        return float(sum(term.value(u) for term in self.terms))

    def energy(self, problem: Problem, image: ArrayLike) -> float:
        """Return what `solve` minimises: the data term plus the regularizer's value.

        It is infinite for an image that breaks a constraint.
        """
        data, seen = self.data or DataTerm(), problem.operator.apply(as_image(image).astype(float))
        if isinstance(data.misfit, Ball) and (
            rms(seen - problem.observed) > data.misfit.radius * (1 + _SLACK)
        ):
            return math.inf
        return data.value(seen, problem.observed) + self(image)

    def __str__(self) -> str:
        from opp_bench.energy.language.formulas import as_text

        return as_text(self)

    def latex(self) -> str:
        """Return the formula for LaTeX, with amsmath and amssymb. `print` explains its symbols."""
        from opp_bench.energy.language.formulas import as_latex

        return as_latex(self)
