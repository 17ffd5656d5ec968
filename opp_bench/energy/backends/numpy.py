"""The back end on NumPy arrays. It takes no terms, so `PrimalDual` updates them all itself."""

import numpy as np

from opp_bench.energy.algorithms.backend import Arrays, Backend
from opp_bench.energy.algorithms.primal_step import PrimalForm, Step, primal_move
from opp_bench.energy.algorithms.step_sizes import TermSteps
from opp_bench.energy.language.misfits import rms
from opp_bench.energy.language.terms import Term
from opp_bench.imaging.arrays import Image


class NumpyBackend(Backend):
    """The `Backend` of `solve(..., compiled=False)`."""

    def __init__(self, shape: tuple[int, ...], form: PrimalForm, terms: list[TermSteps]) -> None:
        memory = np.zeros((len(Arrays._fields), shape[0], shape[2], shape[1]), np.float32)
        self.arrays, self._form = Arrays(*memory.swapaxes(2, 3)), form
        self.duals, self.fields = [], []

    @staticmethod
    def obstacle(term: Term, channels: int = 3) -> str | None:
        return "nothing is compiled"

    def iterate(self, step: Step, count: int) -> None:
        u, extrapolated, target, _, weights, linear = self.arrays
        step = step._replace(matrix=step.matrix.tolist())  # Python's floats keep arrays float32.
        colours = [list(x.transpose(2, 0, 1)) for x in (u, linear, target, weights)]
        for _ in range(count):
            move = np.dstack(primal_move(self._form, step, *colours))
            extrapolated[:] = u + 2 * move
            u += step.rho * move

    def sum_adjoints(self, colours: Image) -> None:
        self.arrays.target[:] = self.arrays.linear @ colours

    def distances(self, remember: bool, weighted: bool = False) -> tuple[float, float]:
        u, _, target, remembered, weights, _ = self.arrays
        found = rms(weights * (u - target) if weighted else u - target), rms(u - remembered)
        if remember:
            remembered[:] = u
        return found
