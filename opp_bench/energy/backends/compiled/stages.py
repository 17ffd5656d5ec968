"""The stages of the generated code. Each is a list of passes along one row of pixels.

The passes run once, on the traced vectors of `kernels/tracing.py`, and their arithmetic is recorded
as machine code. They share the formula of the primal step with the NumPy back end.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import count, islice
from operator import mul, sub
from typing import Any

import numpy as np

from opp_bench.energy.algorithms.primal_step import Step, primal_move, product
from opp_bench.energy.backends.compiled.structure import Bank, Links, Structure
from opp_bench.energy.backends.compiled.traced_terms import TracedTerm
from opp_bench.energy.language.pixel_function import Sizes
from opp_bench.kernels.row_program import Block, Filtering, Repeated, Stage

_DUALS_IN_REGISTERS = 12
"""Up to this many dual planes are updated in one pass. More would spill out of the registers."""

Work = Callable[[Block, Step, TracedTerm, int], None]
"""What a stage does for one term, given also that term's first index among the sums."""


def _load(block: Block, planes: Iterable[int]) -> Sizes:
    return [block.load(plane) for plane in planes]


def _store(block: Block, planes: Iterable[int], values: Iterable[Any]) -> None:
    for plane, value in zip(planes, values, strict=True):
        block.store(plane, value)


def _unpacked(structure: Structure, block: Block) -> tuple[Step, list[TracedTerm]]:
    """Return the step and the parts, with the numbers that `CompiledBackend._scalars` packs."""
    indices, channels = count(), len(structure.arrays.image)
    scalars = map(block.scalar, indices)
    matrix = [list(islice(scalars, channels)) for _ in range(channels)]
    step = Step(matrix, *islice(scalars, len(Step._fields) - 1))
    return step, [TracedTerm(block, structure, part, indices) for part in structure.parts]


def _adjoints(structure: Structure, block: Block, parts: list[TracedTerm], planes: range) -> Sizes:
    """Return b + Σ Lᵀy on these planes. It traces all planes, and LLVM drops the unused ones."""
    arrays = structure.arrays
    sums = defaultdict(int, zip(arrays.image, _load(block, arrays.linear), strict=False))
    for each in parts:
        each.add_adjoint(sums)
    return [sums[plane] for plane in planes]


def _commit(block: Block, planes: range, extrapolated: range, moves: Any, rho: Any) -> None:
    """Store a primal variable's extrapolation and its over-relaxed new value."""
    for plane, ahead, move in zip(planes, extrapolated, moves, strict=True):
        old = block.load(plane)
        block.store(ahead, old + 2 * move)
        block.store(plane, old + rho * move)


def descend(structure: Structure) -> Stage:
    """Return the stage of the primal step: one pass for u, and one for each channel of a field."""

    def move_image(block: Block) -> None:
        (step, parts), arrays = _unpacked(structure, block), structure.arrays
        adjoints = _adjoints(structure, block, parts, arrays.image)
        g, w, u = (_load(block, each) for each in (arrays.target, arrays.weights, arrays.image))
        moves = primal_move(structure.form, step, u, adjoints, g, w)
        _commit(block, arrays.image, arrays.extrapolated, moves, step.rho)

    def move_field(index: int, planes: range, extrapolated: range, block: Block) -> None:
        step, parts = _unpacked(structure, block)
        adjoints, tau = _adjoints(structure, block, parts, planes), parts[index].numbers.field_tau
        _commit(block, planes, extrapolated, [-tau * each for each in adjoints], step.rho)

    fields = [(index, part.field) for index, part in enumerate(structure.parts) if part.field]
    return [move_image] + [
        partial(move_field, index, planes[c::channels], extrapolated[c::channels])
        for index, (planes, extrapolated, channels) in fields
        for c in range(channels)
    ]


def _for_terms(structure: Structure, work: Work, wanted: Iterable[int], scatters: bool) -> Stage:
    """Return a stage with a pass for each wanted part, or with one for all if they are few.

    The passes on a bank's responses come after the filtering, and before any adjoint.
    """

    def on(indices: Sequence[int], block: Block) -> None:
        step, terms = _unpacked(structure, block)
        for index in indices:
            work(block, step, terms[index], sum(part.totals for part in structure.parts[:index]))

    parts = {index: structure.parts[index] for index in wanted}
    plain = [index for index, part in parts.items() if not isinstance(part.outer, Bank)]
    is_small = plain and sum(len(parts[index].slots) for index in plain) <= _DUALS_IN_REGISTERS
    stage: list[Any] = [partial(on, each) for each in ([plain] if is_small else zip(plain))]
    for number, bank in enumerate(structure.banks):
        passes = [
            Repeated(partial(on, [i]), p.turns or 1) for i, p in parts.items() if p.outer == bank
        ]
        if passes:
            stage += [Filtering(2 * number, False), *passes]
            stage += [Filtering(2 * number + 1, True)] * scatters
    return stage


def ascend(structure: Structure) -> Stage:
    """Return the stage of the dual step."""
    every = range(len(structure.parts))
    return _for_terms(structure, lambda _, step, term, __: term.ascend(step.rho), every, True)


def sum_adjoints(structure: Structure) -> Stage:
    """Return the stage of `Backend.sum_adjoints`."""

    def work(block: Block) -> None:
        step, parts = _unpacked(structure, block)
        total: Any = _adjoints(structure, block, parts, structure.arrays.image)
        if structure.form.by_colour:
            total = product(zip(*step.matrix, strict=True), total)
        _store(block, structure.arrays.target, total)

    return [work]


def evaluate(structure: Structure) -> Stage:
    """Return the stage that sums each part's `values` over the pixels."""

    def work(block: Block, _: Step, term: TracedTerm, first: int) -> None:
        for index, value in enumerate(term.values(), first):
            block.accumulate(index, block.coefficient(0) * value)

    return _for_terms(structure, work, range(len(structure.parts)), False)


def majorise(structure: Structure) -> Stage:
    """Return the stage of `Backend.majorise`."""
    wanted = (index for index, part in enumerate(structure.parts) if part.slopes)
    return _for_terms(structure, lambda _, step, term, __: term.majorise(step.floor), wanted, False)


def linearise(structure: Structure) -> Stage:
    """Return the stage that sets each dual variable to its gradient, and sums the parts' values."""

    def work(block: Block, step: Step, term: TracedTerm, first: int) -> None:
        block.accumulate(first, block.coefficient(0) * term.linearise(step.floor))

    return _for_terms(structure, work, range(len(structure.parts)), True)


def _for_outer_maps(structure: Structure, work: Callable[[TracedTerm], None]) -> Stage:
    def on(index: int, block: Block) -> None:
        work(_unpacked(structure, block)[1][index])

    outers = enumerate(part.outer for part in structure.parts)
    return [partial(on, index) for index, outer in outers if isinstance(outer, Links | Bank)]


def publish(structure: Structure) -> Stage:
    """Return the stage that stores the input of the links and banks, at the present variables."""
    return _for_outer_maps(structure, lambda term: term.map.publish(extrapolated=False))


def publish_extrapolated(structure: Structure) -> Stage:
    """Return the stage that does so at the extrapolated variables."""
    return _for_outer_maps(structure, lambda term: term.map.publish(extrapolated=True))


def collect(structure: Structure) -> Stage:
    """Return the stage that completes the adjoints of the links."""
    return _for_outer_maps(structure, lambda term: term.map.collect())


def compare(planes: tuple[range, ...], remember: bool) -> Stage:
    """Return the stage that sums the squares of `Backend.distances`.

    It takes only the planes of the first four `Arrays`, and of any weights, so that all energies
    share its code.
    """
    image, _, target, remembered, *weights = planes

    def work(block: Block) -> None:
        u = _load(block, image)
        for index, other in enumerate((target, remembered)):
            gaps = list(map(sub, u, _load(block, other)))
            if weights and other is target:
                gaps = list(map(mul, gaps, _load(block, *weights)))
            block.accumulate(index, block.coefficient(0) * sum(map(np.square, gaps)))
        if remember:
            _store(block, remembered, u)

    return [work]
