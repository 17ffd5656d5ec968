"""The loss of one patch, and its gradient through the minimiser. Only this file uses PyTorch."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from opp_bench.energy.language.terms import Regularizer
from opp_bench.errors import InputError
from opp_bench.plugins.learned import Values
from opp_bench.plugins.method import Method
from opp_bench.support.parameters import Params
from opp_bench.training.coordinates import Coordinates, Vector
from opp_bench.training.problems import Example, StopRule

FLOOR = 1e-5
"""This is added to a patch's MSE, so that a flat patch cannot score more than 50 dB."""
UNCONVERGED = "their solves did not converge"
NOT_FINITE = "their gradients were not finite"


def mean_squared_error(image: Any, clean: Any, is_grey: bool) -> Any:
    """Return `FLOOR` plus the MSE of an array or a tensor.

    As in a run, the channels of a grey result are averaged, and the result is clipped to [0, 1].
    """
    image = image.mean(2)[..., None] if is_grey else image
    return ((image.clip(0, 1) - clean) ** 2).mean() + FLOOR


def in_decibels(error: float) -> float:
    return -10 * math.log10(error)


class Gradient(NamedTuple):
    """What one patch gives. It has either a `vector`, or a `fault` that says why it has none."""

    vector: Vector | None = None
    score: float = math.nan
    iterations: int = 0
    smoothed: bool = False
    fault: str = ""


@contextmanager
def on_device(device: str) -> Iterator[None]:
    """Check that PyTorch has the device, and keep it to one thread for each patch in the block."""
    import torch

    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"PyTorch cannot use the device '{device}': {reason}. Leave out --device."
        ) from None
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@dataclass(frozen=True)
class Differentiator:
    """A function from a patch and the learned values to the gradient of log(MSE + `FLOOR`).

    Args:
        method: The regularizer.
        arguments: The values of its function's parameters that are not learned.
        coordinates: The coordinates in which gradients are returned.
        stop: When a solve stops.
        device: The PyTorch device.
    """

    method: Method
    arguments: Params
    coordinates: Coordinates
    stop: StopRule
    device: str

    def __call__(self, example: Example, values: Values) -> Gradient:
        import torch

        from opp_bench.energy.training.implicit import minimiser
        from opp_bench.energy.training.tensors import KeepingGradients, as_learnable

        torch.set_num_threads(1)  # each thread has its own setting
        problem, like = example.problem, dict[str, Any](dtype=torch.float64, device=self.device)
        leaves = {
            name: torch.tensor(values[name], requires_grad=True, **like)
            for name in self.coordinates.moving
        }
        with torch.enable_grad():
            fixed = {n: np.copy(v) if np.ndim(v) else v for n, v in values.items()}
            learned = fixed | {name: as_learnable(leaf) for name, leaf in leaves.items()}
            with KeepingGradients():
                energy: Regularizer = self.method.energy_for(problem, self.arguments | learned)
            found = minimiser(problem, energy, *self.stop(problem), self.device)
            result = Gradient(iterations=int(found.iterations), smoothed=bool(found.smoothed))
            if not found.converged:
                return result._replace(fault=UNCONVERGED)
            clean = torch.tensor(example.clean, **like)
            error = mean_squared_error(found.image, clean, problem.grey)
            slopes: Any = [None] * len(leaves)
            if error.requires_grad:
                slopes = torch.autograd.grad(error.log(), list(leaves.values()), allow_unused=True)
        named = zip(leaves, slopes, strict=True)
        arrays = {name: slope.cpu().numpy() for name, slope in named if slope is not None}
        vector, error = self.coordinates.gradient(values, arrays), float(error.detach())
        if not (np.isfinite(vector @ vector) and math.isfinite(error)):
            return result._replace(fault=NOT_FINITE)
        return result._replace(vector=vector, score=in_decibels(error))
