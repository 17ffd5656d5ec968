"""The back end on PyTorch tensors, on any device.

It has no algorithm of its own. Its arrays are `TensorArray`s, on which the NumPy code of the
algorithms and of the norms runs unchanged. Only the maps, the operator and the smooth functions are
replaced, by their PyTorch forms. Autograd supplies their adjoints and gradients.
"""

import copy
from dataclasses import replace
from functools import cache
from typing import Any

import torch

from opp_bench.energy.algorithms.backend import Arrays
from opp_bench.energy.algorithms.primal_step import PrimalForm
from opp_bench.energy.algorithms.step_sizes import TermSteps
from opp_bench.energy.backends.numpy import NumpyBackend
from opp_bench.energy.backends.torch.functions import Differentiated, HostNorm
from opp_bench.energy.backends.torch.maps import Form, form_of
from opp_bench.energy.backends.torch.numbers import Numbers
from opp_bench.energy.backends.torch.operators import operator_form
from opp_bench.energy.language.built_in_norms import PixelNorm
from opp_bench.energy.language.smooth import SmoothFunction
from opp_bench.energy.language.terms import Term
from opp_bench.energy.tensors.arrays import as_array
from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap
from opp_bench.problems.operators import Operator


class _DeviceMap(LinearMap):
    """A linear map on tensors of one shape, given by its form. Call `apply` before `adjoint`."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._graph: tuple[Any, Any] | None = None
        """A result of the form with its input. The backward pass through them is the adjoint."""
        super().__init__(self._apply, self._adjoint)

    def _apply(self, x: Any) -> Any:
        x = x.as_subclass(torch.Tensor)
        if self._graph is None:
            with torch.enable_grad():
                zeros = torch.zeros_like(x, requires_grad=True)
                self._graph = self._form(zeros), zeros
        return as_array(self._form(x))

    def _adjoint(self, y: Any) -> Any:
        assert self._graph
        y = y.as_subclass(torch.Tensor)
        return as_array(torch.autograd.grad(*self._graph, y, retain_graph=True)[0])


class TorchBackend(NumpyBackend):
    """The `Backend` of `solve(..., device=...)`. `on` gives the class for a device."""

    _like: Any
    """A float32 tensor on the device."""

    def __init__(self, shape: tuple[int, ...], form: PrimalForm, terms: list[TermSteps]) -> None:
        memory = self._like.new_zeros(len(Arrays._fields), shape[2], *shape[:2])
        self.arrays, self._form = Arrays(*as_array(memory.movedim(1, 3))), form
        self.duals, self.fields = [], []

    @staticmethod
    @cache
    def on(device: Any) -> type["TorchBackend"]:
        """Return the back end whose arrays are on this `torch.device`."""

        class OnDevice(TorchBackend):
            _like = torch.zeros((), dtype=torch.float32, device=device)

        return OnDevice

    @classmethod
    def adopt_array(cls, array: Image) -> Any:
        tensor = Numbers(cls._like).constant(array)
        # As in NumPy, sums over the channels are much faster if each channel is contiguous.
        is_image = tensor.ndim == 3
        return as_array(tensor.movedim(2, 0).contiguous().movedim(0, 2) if is_image else tensor)

    @classmethod
    def adopt_term(cls, term: Term) -> Term:
        numbers, norm = Numbers(cls._like), term.norm
        if isinstance(norm, SmoothFunction) and not isinstance(norm, Differentiated):
            norm = Differentiated(term, numbers)
        elif not isinstance(norm, PixelNorm | Differentiated):
            norm = HostNorm(norm)
        pixels, rows = (
            None if each is None else cls.adopt_array(each)
            for each in (term.pixel_weights, term.row_weights)
        )
        operator = _DeviceMap(form_of(term.operator, numbers))
        return replace(term, norm=norm, operator=operator, pixel_weights=pixels, row_weights=rows)

    @classmethod
    def adopt_operator(cls, operator: Operator, shape: tuple[int, ...]) -> Operator:
        on_device = _DeviceMap(operator_form(operator, shape, Numbers(cls._like)))
        on_device.apply(cls._like.new_zeros(shape))
        # A copy keeps the type and the kernel, by which the algorithms choose their steps.
        adopted = copy.copy(operator)
        vars(adopted).update(apply=on_device.apply, adjoint=on_device.adjoint)
        return adopted
