"""Writing an energy as a formula, in plain text or in LaTeX.

Each piece of notation is a pair of the two forms, with # where another piece goes.
"""

import math
from typing import Any

import numpy as np

from opp_bench.energy.language import penalties
from opp_bench.energy.language.built_in_norms import BlomgrenChan, pixel_function
from opp_bench.energy.language.chains import entries_of, is_ours
from opp_bench.energy.language.maps import IDENTITY, is_built_in
from opp_bench.energy.language.misfits import Absolute, Ball, ColourSquares, Poisson, Robust
from opp_bench.energy.language.pixel_function import PixelFunction
from opp_bench.energy.language.smooth import SmoothFunction
from opp_bench.energy.language.structure_tensors import LogDet
from opp_bench.energy.language.terms import DataTerm, Regularizer, Term
from opp_bench.problems.linear_map import LinearMap, factors_of

Notation = tuple[str, str]
_BELOW = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUM = "Σ_# #", r"\sum_{#} #"
_BRACKETS = "(#)", r"\Bigl(#\Bigr)"
_TIMES = "# · #", r"# \, #"
_OVER_AN_AXIS: dict[float, Notation] = {
    1: _SUM,
    2: ("√(Σ_# (#)²)", r"\sqrt{\sum_{#} \bigl(#\bigr)^2}"),
    math.inf: ("max_# #", r"\max_{#} #"),
}
_SINGULAR: dict[str, tuple[Notation, str]] = {
    "sum": (("‖#‖_*", r"\lVert # \rVert_*"), "‖·‖_* is the sum of a matrix's singular values."),
    "max": (("s₁(#)", r"s_1\bigl(#\bigr)"), "s₁ is a matrix's largest singular value."),
    "gap": (
        ("√((s₁² − s₂²)(#))", r"\sqrt{(s_1^2 - s_2^2)\bigl(#\bigr)}"),
        "s₁ and s₂ are a matrix's two largest singular values.",
    ),
}


class _Writer:
    """One formula, with the definitions and explanations that it has needed so far."""

    def __init__(self, is_latex: bool) -> None:
        self._is_latex = is_latex
        self._symbols: dict[str, list[object]] = {}
        self.definitions: dict[str, None] = {}
        """The equations that follow the formula."""
        self.explanations: dict[str, None] = {}
        """The sentences that follow those, in plain text only."""

    def fill(self, notation: Notation, *pieces: str | float) -> str:
        """Return the notation with the pieces in place of its # signs. The last piece repeats."""
        texts = [each if isinstance(each, str) else self._number(each) for each in pieces]
        first, *rest = notation[self._is_latex].split("#")
        return first + "".join(texts[min(k, len(texts) - 1)] + t for k, t in enumerate(rest))

    def _number(self, value: float) -> str:
        if math.isinf(value):
            return "-" * (value < 0) + self.fill(("∞", r"\infty"))
        digits, _, exponent = f"{value:.4g}".partition("e")
        if exponent and self._is_latex:
            if digits == "1":
                return f"{{(10^{{{int(exponent)}}})}}"
            return rf"{{({digits} \cdot 10^{{{int(exponent)}}})}}"
        return f"{value:.4g}"

    def _symbol(self, notation: Notation, key: object) -> str:
        """Return the symbol for the thing with this key. Further ones of its kind are numbered."""
        keys = self._symbols.setdefault(notation[0], [])
        keys += [key] * (key not in keys)
        symbol, number = self.fill(notation), str(keys.index(key) + 1)
        if number == "1":
            return symbol
        return f"{{{symbol}}}_{{{number}}}" if self._is_latex else symbol + number.translate(_BELOW)

    def _map(self, linear_map: LinearMap, variable: str) -> str:
        symbols = []
        factor: Any
        for factor in factors_of(linear_map):
            if factor is IDENTITY:
                continue
            key, notation, meaning = id(factor), ("L", "L"), "is your own linear map"
            if is_ours(factor):
                notation, meaning = factor.symbol, factor.meaning
            if is_built_in(factor):
                key = hash((factor.name, repr(factor.colour)))
            symbols.append(self._symbol(notation, key))
            self.explanations[f"{symbols[-1]} {meaning}."] = None
        return self.fill(("", " ")).join([*symbols, variable])

    def _penalised(self, function: PixelFunction, length: str) -> str:
        """Return the penalty of a length."""
        penalty, epsilon = function.penalty, function.epsilon
        exponent = 1 if penalty == penalties.LINEAR else penalty.parameter
        if epsilon is not None:
            body = self.fill(("(t² + #²)^#", "(t^2 + {#}^2)^{#}"), epsilon, exponent / 2)
        elif penalty == penalties.LINEAR:
            return length
        elif isinstance(penalty, penalties.Power | penalties.Squared):
            return self.fill(("#^#", "#^{#}"), self.fill(_BRACKETS, length), exponent)
        else:
            body = self.fill(penalty.formula, penalty.parameter)
        symbol = self._symbol(("φ", r"\varphi"), body)
        self.definitions[f"{symbol}(t) = {body}"] = None
        return self.fill(("#(#)", r"#\bigl(#\bigr)"), symbol, length)

    def _of_singular_values(self, function: PixelFunction, matrix: str) -> str:
        notation, explanation = _SINGULAR[function.combination]
        self.explanations[explanation] = None
        value = self._penalised(function, self.fill(notation, matrix))
        return self.fill(_SUM, "c", value) if function.layout == "channel" else value

    def _of_lengths(self, term: Term, function: PixelFunction, matrix: str) -> str:
        if function.group == "pixel":
            self.explanations["‖·‖_F is the Euclidean length of all of a matrix's entries."] = None
            return self._penalised(function, self.fill(("‖#‖_F", r"\lVert # \rVert_F"), matrix))
        self.explanations["d runs over the derivatives or filters, and c over the channels."] = None
        entry = self.fill(("|#_dc|", r"\lvert #_{dc} \rvert"), matrix)
        inner, outer = "cd" if function.layout == "transposed" else "dc"
        last = math.inf if function.combination == "max" else 1
        p, q = function.exponents or (2 if function.group == "channel" else last, last)
        if function.combination == "each" and function.group == "entry":
            entry = self._penalised(function, entry)
            if term.row_weights is not None:
                symbol = self._symbol(("α", r"\alpha"), term.row_weights.tobytes())
                self.explanations[
                    f"{symbol}(d) is the weight of each d, divided by the largest."
                ] = None
                entry = self.fill(_TIMES, f"{symbol}(d)", entry)
        notation = ("√(Σ_# #²)", r"\sqrt{\sum_{#} #^2}") if p == 2 else _OVER_AN_AXIS[p]
        column = self.fill(notation, inner, entry)
        if function.combination != "each":
            return self._penalised(function, self.fill(_OVER_AN_AXIS[q], outer, column))
        return self.fill(_SUM, outer, column if p == 1 else self._penalised(function, column))

    def _describe(self, matrix: str, entries: tuple[int, ...] | None, by_channel: bool) -> None:
        """Record the shape of the matrix that a norm is taken of."""
        *lead, columns = entries or (0,)
        rows, what = math.prod(lead), "derivatives × channels"
        if by_channel:
            rows, columns = (lead[0], math.prod(lead[1:])) if lead else (0, 0)
            what = "the derivatives of the channel c"
        if not columns:
            self.explanations[f"{matrix} is the matrix of {what} at the pixel x."] = None
        elif self._is_latex:
            self.definitions[rf"{matrix} \in \mathbb{{R}}^{{{rows} \times {columns}}}"] = None
        else:
            article = "an" if str(rows)[0] == "8" or rows in (11, 18) else "a"
            self.explanations[f"{matrix} is {article} {rows}×{columns} matrix of {what}."] = None

    def _numbers(self, notation: Notation, values: Any, meaning: str) -> str:
        """Return the one number that all the values have, or else a symbol that is explained."""
        if np.ptp(values) == 0:
            return self._number(float(values.flat[0]))
        symbol = self._symbol(notation, values.tobytes()) + "(k)" * (len(values) > 1)
        self.explanations[
            f"{symbol} is {meaning}, from {values.min():.3g} to {values.max():.3g}."
        ] = None
        return symbol

    def _structure_tensor(self, norm: LogDet, argument: str, place: str) -> str:
        """Return the symbol of the tensors of `log_det` at this place, and define them."""
        tensor = self._symbol(("T", "T"), (id(norm), argument)) + place
        row = self.fill(("(#)(x)_d", "(#)(x)_d"), argument)
        body = self.fill(("# #ᵀ", r"# \, #^\top"), row)
        if norm.mixing is not None:
            mixing = self._symbol(("M", "M"), norm.mixing.tobytes())
            self.explanations["{} is the {}×{} mixing.".format(mixing, *norm.mixing.shape)] = None
            body = self.fill(_TIMES, f"{mixing}(k, d)", body)
        body = self.fill(_SUM, "d", body)
        if norm.spacing == 2:
            body = self.fill(("⟨#⟩", r"\bigl\langle # \bigr\rangle_{3 \times 3}"), body)
            self.explanations[
                "⟨·⟩ is the weighted mean over 3×3 pixels. A sum of such terms takes every second "
                "row and column, and counts each x as four pixels."
            ] = None
        self.explanations["d runs over the derivatives or filters, and c over the channels."] = None
        self.definitions[f"{tensor} = {body}"] = None
        return tensor

    def _log_det(self, norm: LogDet, argument: str) -> str:
        has_groups = len(norm.weights) > 1
        tensor = self._structure_tensor(norm, argument, "(k, x)" if has_groups else "(x)")
        scales = self._numbers(("s", "s"), norm.scales, "the diagonal matrix of a group's scales")
        notation = "det(I + #⁻¹ # #⁻¹)", r"\det\bigl(I + {#}^{-1} # {#}^{-1}\bigr)"
        value = self.fill(notation, scales, tensor, scales)
        if np.ptp(norm.scales) == 0:
            value = self.fill(("det(I + #/#²)", r"\det\bigl(I + # / {#}^2\bigr)"), tensor, scales)
        if norm.powers.any():
            power = self._numbers(("p", "p"), norm.powers, "a group's power")
            value = self.fill(("(#^# − 1)/#", r"\frac{#^{#} - 1}{#}"), value, power)
        else:
            value = self.fill(("log #", r"\log #"), value)
        if (norm.weights != 1).any():
            weights = self._numbers(("w", "w"), norm.weights, "a group's weight")
            value = self.fill(_TIMES, weights, value)
        return self.fill(_SUM, "x", self.fill(_SUM, "k", value) if has_groups else value)

    def _norm(self, term: Term, argument: str, entries: tuple[int, ...] | None) -> str:
        """Return F of this argument, without the term's weight."""
        if type(term.norm) is LogDet:
            return self._log_det(term.norm, argument)
        if not (function := pixel_function(term)):
            symbol, meaning = self._symbol(("F", "F"), id(term.norm)), "norm"
            if isinstance(term.norm, SmoothFunction):
                meaning = f"smooth function, {term.norm.name}"
            self.explanations[f"{symbol} is your own {meaning}."] = None
            return f"{symbol}({argument})"
        by_channel = function.layout == "channel"
        matrix = f"({argument}){'_c' * by_channel}(x)"
        self._describe(matrix, entries, by_channel)
        if type(term.norm) is BlomgrenChan:
            notation = (
                "√(Σ_c (Σ_x √(Σ_d #_dc²))²)",
                r"\sqrt{\sum_c \Bigl(\sum_x \sqrt{\sum_d #_{dc}^2}\Bigr)^2}",
            )
            return self.fill(notation, matrix)
        if function.group == "singular":
            value = self._of_singular_values(function, matrix)
        else:
            value = self._of_lengths(term, function, matrix)
        if term.pixel_weights is not None:
            symbol = self._symbol(("a", "a"), id(term.pixel_weights))
            self.explanations[
                f"{symbol}(x) is the weight of each pixel, divided by the largest."
            ] = None
            value = self.fill(_TIMES, f"{symbol}(x)", value)
        return self.fill(_SUM, "x", value)

    def _weighted(self, weight: float, formula: str) -> str:
        return formula if abs(weight) == 1 else self.fill(_TIMES, abs(weight), formula)

    def term(self, term: Term, variable: str = "u", before: tuple[int, ...] | None = (3,)) -> str:
        """Return a term without its sign, as a function of a variable with these entries."""
        argument, entries = self._map(term.operator, variable), None
        if before:
            entries = entries_of(term.operator, before)
        if not term.inner:
            return self._weighted(term.weight, self._norm(term, argument, entries))
        outer = self._norm(term, self.fill(("# − v", "# - v"), argument), entries)
        both = f"{self._weighted(term.weight, outer)} + {self.term(term.inner, 'v', entries)}"
        return self.fill(("min_v #", r"\min_v #"), self.fill(_BRACKETS, both))

    def data(self, data: DataTerm) -> str:
        """Return a data term that is not a constraint."""
        misfit, residual = data.misfit, self.fill(("(Ku − g)_i", "(Ku - g)_i"))
        value = self.fill(("#²/2", r"\tfrac{1}{2} #^2"), residual)
        if isinstance(misfit, Absolute):
            value = self.fill(("|#|", r"\lvert # \rvert"), residual)
        elif isinstance(misfit, Poisson):
            divergence = "# + g_i·log(g_i/(Ku)_i)", r"# + g_i \log \tfrac{g_i}{(Ku)_i}"
            value = self.fill(_BRACKETS, self.fill(divergence, residual))
        elif isinstance(misfit, ColourSquares):
            value = self.fill(("(A(Ku − g))_i²/2", r"\tfrac{1}{2} \bigl(A(Ku - g)\bigr)_i^2"))
            self.explanations["A is the data term's matrix, which multiplies each colour."] = None
        elif isinstance(misfit, Robust):
            notation = "(#² + #²)^# / #", r"\bigl(#^2 + {#}^2\bigr)^{#} / #"
            value = self.fill(notation, residual, misfit.epsilon, misfit.s / 2, misfit.s)
        if data.sample_weights is not None:
            self.explanations["b_i is the weight of each sample, divided by their mean."] = None
            value = self.fill(_TIMES, "b_i", value)
        return self._weighted(data.weight, self.fill(_SUM, "i", value))

    def lines(self, energy: Regularizer) -> list[str]:
        """Return each term with its sign, and then each constraint."""
        data, minus = energy.data, self.fill(("−", "-"))
        lines = [f"{minus if np.signbit(t.weight) else '+'} {self.term(t)}" for t in energy.terms]
        constraints = []
        if data and isinstance(data.misfit, Ball):
            notation = "rms(Ku − g) ≤ #", r"\operatorname{rms}(Ku - g) \le #"
            constraints.append(self.fill(notation, data.misfit.radius))
        elif data:
            lines.insert(0, self.data(data))
        if data:
            self.explanations["K is the operator, and g is the observation with the samples i."] = (
                None
            )
        if energy.box:
            constraints.append(self.fill(("# ≤ u ≤ #", r"# \le u \le #"), *energy.box))
        first, *rest = lines or ["0"]
        subject = "subject to #", r"\quad \text{subject to } #"
        return [first.removeprefix("+ "), *rest, *(self.fill(subject, c) for c in constraints)]


def as_text(energy: Regularizer) -> str:
    """Return the formula with one term on each line, followed by what its symbols mean."""
    writer = _Writer(is_latex=False)
    first, *rest = writer.lines(energy)
    where = (
        "where u is the image"
        + ", and x runs over its pixels" * ("Σ_x" in "".join([first, *rest]))
        + "."
    )
    notes = [*(f"{each}." for each in writer.definitions), *writer.explanations]
    notes += ["Its solves start from a given image."] * (energy.start is not None)
    head = [f"{'E' if energy.data else 'R'}(u) = {first}", *(f"     {line}" for line in rest)]
    return "\n".join([*head, where, *(f"  {n}" for n in notes)])


def as_latex(energy: Regularizer) -> str:
    """Return the formula, followed by its penalties and the shapes of its matrices."""
    writer = _Writer(is_latex=True)
    return r", \quad ".join([" ".join(writer.lines(energy)), *writer.definitions])
