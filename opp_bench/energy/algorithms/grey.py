"""Solving a grey problem on one channel, with the minimiser that three channels would have.

Energies are stated for three channels. If g is grey, K treats the channels alike, and no term
prefers a hue, then every iterate is grey: u = (x, x, x). A term's map then gives m channels equal
to ±c·Lx, and zeros in the others. With q = c√m, a built-in norm F of those is a·F(b·Lx), where

    (a, b) = (m, c)     if F adds up a penalty of each channel or entry,
             (1, m·c)   if F is a penalty of the sum over the channels or entries,
             (1, q)     if F is a penalty of the pixel's length or singular values, or is Blomgren
                        and Chan's norm.

The energy is divided by 3, so that the data term keeps its weight.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opp_bench.energy.algorithms.step_sizes import has_colours
from opp_bench.energy.language.built_in_norms import BlomgrenChan, pixel_function
from opp_bench.energy.language.chains import has_bank
from opp_bench.energy.language.maps import LocalMap, is_built_in
from opp_bench.energy.language.terms import Term
from opp_bench.imaging.arrays import Image


def _gains(term: Term) -> Image | None:
    """Return c once for each of the m channels, or None if the colour transform prefers a hue."""
    assert is_built_in(term.operator)
    if (colour := term.operator.colour) is None:
        return np.ones(3)
    rows = colour[np.abs(colour.sum(axis=1)) > 1e-12 * np.abs(colour).sum(axis=1)]
    is_lightness = not np.ptp(rows, axis=1).any() and len(set(np.abs(rows[:, 0]))) <= 1
    return np.abs(rows.sum(axis=1)) if is_lightness and colour.shape[1] == 3 else None


def keeps_grey(term: Term) -> bool:
    """Return whether the term has a form on one channel with the same value."""
    for each in term.with_inner:
        if not ((function := pixel_function(each)) and is_built_in(each.operator)):
            return False
        # The module's table of factors omits per-channel Schatten norms and most mixed norms.
        is_listed = function.layout == "pixel" and function.group != "nested"
        if not is_listed or (function.combination == "max" and function.group != "singular"):
            return False
        if has_bank(each.operator):
            return False
        # In these norms, a channel of zeros would still add to the value.
        if has_colours(term) and (function.epsilon or type(each.norm) is BlomgrenChan):
            return False
    return _gains(term) is not None and not (term.inner and has_colours(term.inner))


def _reduced(term: Term, m: int, c: float, input_scale: float = 1.0) -> Term:
    """Return one term on one channel. Its input there is `input_scale` times that of a channel."""
    q = c * m**0.5
    function, local = pixel_function(term), term.operator
    assert function and is_built_in(local)
    a, b = (m, c) if function.is_separable else (1, m * c)
    if function.group in ("pixel", "singular") or type(term.norm) is BlomgrenChan:
        a, b = 1, q
    inner = term.inner and _reduced(term.inner, m, c, b)
    scaled = LocalMap(local.stencil, local.name, local.reach, np.array([[b / input_scale]]))
    return replace(term, weight=term.weight * a / 3, operator=scaled, inner=inner)


def on_one_channel(terms: Sequence[Term]) -> list[Term]:
    """Return the terms for one channel. Those of chroma alone drop out."""
    pairs = ((term, _gains(term)) for term in terms)
    return [_reduced(term, len(c), float(c[0])) for term, c in pairs if c is not None and len(c)]
