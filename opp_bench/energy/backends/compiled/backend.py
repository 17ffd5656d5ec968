"""The compiled back end, which fuses the primal step and its terms' dual steps into one sweep.

`lowering.py` finds the form of the terms, `stages.py` generates the code for that form, and
`workspace.py` runs it. This module passes in the numbers: weights, step sizes and colour factors.
"""

import math
from typing import Any

import numpy as np

from opp_bench.energy.algorithms.backend import Arrays, Backend, Variables
from opp_bench.energy.algorithms.bases import BASES, Basis
from opp_bench.energy.algorithms.primal_step import PrimalForm, Step
from opp_bench.energy.algorithms.step_sizes import TermSteps, initial_tangent
from opp_bench.energy.backends.compiled import shrinking, stages
from opp_bench.energy.backends.compiled.lowering import Lowering, obstacle
from opp_bench.energy.backends.compiled.shrinking import by_rows
from opp_bench.energy.backends.compiled.structure import Part
from opp_bench.energy.backends.compiled.traced_terms import PartNumbers
from opp_bench.energy.backends.compiled.workspace import Workspace
from opp_bench.energy.language.built_in_norms import pixel_function
from opp_bench.energy.language.maps import planar_zeros
from opp_bench.energy.language.shrink import Shrink
from opp_bench.energy.language.structure_tensors import LogDet
from opp_bench.imaging.arrays import Image
from opp_bench.kernels import vector_steps


class _ChannelWeights:
    """The weights r with which Σ rᵢtᵢ stands in for Blomgren and Chan's norm ‖t‖₂.

    Here tᵢ is the total variation of channel i. The norm couples all pixels, so its prox does not
    fit into a sweep. But it is the largest Σ rᵢtᵢ over unit vectors r, and a weighted sum does fit.
    """

    def __init__(self, channels: int) -> None:
        self.weights = np.full(channels, channels**-0.5)
        self._gain, self._last = 0.5, np.zeros(channels)

    def refit(self, totals: Image) -> float:
        """Move r towards t/‖t‖, and return the relative error that the weighted sum had."""
        if not (length := float(np.linalg.norm(totals))):
            return 0.0
        way = totals / length - self.weights
        # A reversal of direction halves the gain, which damps oscillation.
        self._gain = self._gain / 2 if way @ self._last < 0 else min(1.15 * self._gain, 0.5)
        self.weights, self._last = self.weights + self._gain * way, way
        self.weights /= np.linalg.norm(self.weights)
        return float(way @ way / 2)


class CompiledBackend(Backend):
    """The default `Backend`. It takes each term that is a built-in norm of a built-in map."""

    obstacle = staticmethod(obstacle)

    def __init__(self, shape: tuple[int, ...], form: PrimalForm, terms: list[TermSteps]) -> None:
        self._tensors = []
        if with_tensors := [each.term for each in terms if isinstance(each.term.norm, LogDet)]:
            from opp_bench.energy.backends.compiled.tensor_term import TensorTerm

            self._tensors = [TensorTerm(term, shape) for term in with_tensors]
            terms = [each for each in terms if each.term not in with_tensors]
        lowering = Lowering([each.term for each in terms], form, shape[2])
        self._space = space = Workspace(lowering, *shape[:2])
        self._parts, self._factors = lowering.structure.parts, lowering.factors
        self.set_steps(terms)
        self.arrays = Arrays(*map(space.view, lowering.structure.arrays))
        self._entry_weights = lowering.entry_weights
        self.duals = [space.stack(p.dual, len(p.colour)) for p in self._parts if not p.outer]
        self.fields = [
            space.stack(p.field.planes, p.field.channels) for p in self._parts if p.field
        ]
        self._identity = np.eye(shape[2])
        self._channel_weights: dict[int, _ChannelWeights] = {}
        for index, (part, (term, *_)) in enumerate(zip(self._parts, self._steps, strict=True)):
            if part.slopes:
                planes = range(part.slopes.start, part.slopes.stop + max(part.turns - 1, 0))
                space.view(planes)[:] = initial_tangent(term)
            if term.pixel_weights is not None:
                space.view(part.pixel_weights)[..., 0] = term.pixel_weights
            if part.by_channel:
                self._channel_weights[index] = _ChannelWeights(part.totals)

    def set_steps(self, terms: list[TermSteps]) -> None:
        self._steps = [each for outer in terms for each in (outer, outer.inner) if each]

    def _entries(self, part: Part, planes: range) -> list[Image]:
        """Return these planes of a part, with one that several entries share once for each."""
        whole = range(planes.start, planes.stop + max(part.turns - 1, 0))
        again = (planes[s : s + 1] for k, s in enumerate(part.slots) if s in part.slots[:k])
        return [self._space.view(each) for each in (whole, *again)]

    @property
    def variables(self) -> list[Variables]:
        parts, found = iter(self._parts), []
        for part in parts:
            own = [self._entries(part, part.dual)]
            if part.field:
                inner = next(parts)
                own += self._entries(part, part.field.planes), self._entries(inner, inner.dual)
            found.append(Variables(*own))
        return found

    def _scalars(self, step: Step) -> Image:
        """Return the numbers that the generated code reads, in the order of `stages._unpacked`."""
        values = [*step.matrix.ravel().tolist(), *step[1:]]
        for index, (term, dual, field, _) in enumerate(self._steps):
            function: Any = pixel_function(term)
            own = term.weight, step.sigma * dual, step.field_tau * field, function.penalty.parameter
            values += PartNumbers(*own, function.epsilon or 0)
            values += self._factors[index]
            if index in self._channel_weights:
                values += list(term.weight * self._channel_weights[index].weights)
            values += self._entry_weights[index]
        return np.array(values, np.float32)

    def iterate(self, step: Step, count: int) -> None:
        self._space.sweep(self._scalars(step), count)

    def sum_adjoints(self, colours: Image) -> None:
        self._space.visit(stages.sum_adjoints, self._scalars(Step(colours)))

    def distances(self, remember: bool, weighted: bool = False) -> tuple[float, float]:
        first, second = self._space.squared_distances(remember, weighted).tolist()
        return math.sqrt(first / self.arrays.image.size), math.sqrt(second / self.arrays.image.size)

    def _totals(self) -> list[Any]:
        """Return each part's sums over the pixels; see `stages.evaluate`."""
        sums = self._space.visit(stages.evaluate, self._scalars(Step(self._identity)))
        return np.split(sums, np.cumsum([part.totals for part in self._parts]))[:-1]

    def value(self) -> float:
        total = 0.0
        for index, sums in enumerate(self._totals() if self._parts else []):
            weight = self._steps[index].term.weight if index in self._channel_weights else 1
            total += weight * math.hypot(*sums)
        return total

    def linearise(self, rounding: float) -> float:
        if self._parts:
            step = Step(self._identity, floor=rounding)
            total = float(self._space.visit(stages.linearise, self._scalars(step)).sum())
            self.sum_adjoints(self._identity)
        else:
            total = super().linearise(rounding)
        return total + sum(
            t.linearise(self.arrays.image, self.arrays.target) for t in self._tensors
        )

    def majorise(self, floor: float) -> None:
        if any(part.slopes for part in self._parts):
            self._space.visit(stages.majorise, self._scalars(Step(self._identity, floor=floor)))

    def refit(self) -> float:
        totals = self._totals() if self._channel_weights else []
        return max((each.refit(totals[i]) for i, each in self._channel_weights.items()), default=0)

    def basis(self, operator: Any) -> Basis:
        # Denoising need not wait for the import of SciPy's FFT and sparse matrices.
        from opp_bench.energy.backends.compiled.bases import COMPILED_BASES

        return COMPILED_BASES[BASES[type(operator)]](operator, self.arrays.image)

    def ascend_box(self, dual: Image, box: tuple[float, float], sigma: float, rho: float) -> None:
        if dual is not self.arrays.linear:  # Any other array has no padding.
            return super().ascend_box(dual, box, sigma, rho)
        y, point = (each.transpose(0, 2, 1) for each in (dual, self.arrays.extrapolated))
        return vector_steps.ascend_box(y, point, *map(float, (*box, sigma, rho)))

    @staticmethod
    def add_and_dot(target: Image, factor: float, x: Image, other: Image) -> float:
        if not all(map(_is_planar, (target, x, other))):
            return Backend.add_and_dot(target, factor, x, other)
        first, *rest = (each.transpose(2, 0, 1).reshape(-1) for each in (target, x, other))
        return vector_steps.add_and_dot(first, factor, *rest)

    @staticmethod
    def halved(x: Image) -> Image:
        if not _is_planar(x):
            return Backend.halved(x)
        half = planar_zeros(Shrink().output_shape(x.shape), np.float32)
        shrinking.halve(by_rows(x), by_rows(half), *shrinking.tables_for(x.shape))
        return half

    @staticmethod
    def add_doubled(target: Image, factor: float, half: Image) -> None:
        if not (_is_planar(target) and _is_planar(half)):
            return Backend.add_doubled(target, factor, half)
        tables = shrinking.tables_for(target.shape)
        return shrinking.add_adjoint(by_rows(target), by_rows(4 * factor * half), *tables)


def _is_planar(x: Image) -> bool:
    """Return whether the array is float32 with contiguous channels, as the kernels need it."""
    return bool(x.transpose(2, 0, 1).flags.c_contiguous and x.dtype == np.float32)
