"""Terms with an auxiliary field, as in total generalised variation (TGV).

Such a term's value is itself a minimum, so it needs the solver, unlike the rest of the language.
"""

import math

import numpy as np

from opp_bench.energy.algorithms.primal_dual import PrimalDual
from opp_bench.energy.algorithms.primal_step import PrimalForm
from opp_bench.energy.backends.compiled.backend import CompiledBackend
from opp_bench.energy.language.misfits import Misfit
from opp_bench.energy.language.smooth import SmoothFunction
from opp_bench.energy.language.terms import Regularizer, Term
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image


class InfimalTerm(Term):
    """The term min over v of weight·F(Lu − v) + G(Mv), where G(Mv) is the `inner` term."""

    def value(self, image: Image) -> float:
        """Return the minimum over v, by a solve in which a huge data term holds u at the image."""
        if not self.has_effect:
            return 0.0
        method = PrimalDual(image, Regularizer((self,)), PrimalForm(Misfit), CompiledBackend)
        method.arrays.target[:] = image
        # The field is about as large as Lu, and the dual variables as the terms' strength.
        size = max(float(np.abs(self.operator.apply(image)).mean()), 1e-6)
        tau, count, lowest = size / method.steps.strength, 256, method.value()
        for _ in range(12):
            for _ in range(count // 64):
                method.advance(tau, 1e9 / tau, 64, 1.9)
                method.backend.refit()
            before, lowest = lowest, min(lowest, value := method.value())
            if math.isclose(before, value, rel_tol=1e-4):
                break
            method.majorise(0)
            count += count // 2
        return lowest


def infimal(outer: Regularizer, inner: Regularizer) -> Regularizer:
    """Return the regularizer min over v of F(Lu − v) + G(Mv), as in TGV.

    The auxiliary variable v has the shape of Lu, and is called the term's field.

    Args:
        outer: The regularizer F(Lu), with one term.
        inner: The regularizer G(Mv), with one term. A larger weight makes v smoother.

    >>> import opp_bench as ob
    >>> first, second = ob.norms.l21(ob.Differences(1)), ob.norms.l21(ob.SymmetrisedDerivative())
    >>> infimal(first, 2 * second).terms[0].inner.weight
    2.0
    """
    if any(len(r.terms) != 1 or r.terms[0].inner or r.data or r.box for r in (outer, inner)):
        raise InputError("infimal() takes two regularizers of one plain term each.")
    (f,), (g,) = outer.terms, inner.terms
    if any(isinstance(each.norm, SmoothFunction) or each.weight < 0 for each in (f, g)):
        raise InputError("infimal() takes norms, and no smooth function or subtracted term.")
    term = InfimalTerm(f.weight, f.norm, f.operator, g, f.pixel_weights, f.row_weights, f.tensors)
    return Regularizer((term,))
