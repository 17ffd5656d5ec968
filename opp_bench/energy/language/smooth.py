"""Smooth energies that the user gives as functions of the image."""

from collections.abc import Callable
from typing import Any

import numpy as np

from opp_bench.energy.language.maps import IDENTITY
from opp_bench.energy.language.terms import Norm, Regularizer, Term
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.support.installing import pip_command


class SmoothFunction(Norm):
    """A differentiable function of the image, with its gradient. It need not be convex."""

    is_convex, is_smooth = False, True

    def __init__(self, value: Callable[[Any], Any], gradient: Callable[[Any], Any] | None) -> None:
        self._function, self._gradient = value, gradient
        self.name = getattr(value, "__name__", type(value).__name__)

    def value(self, x: Image) -> float:
        return self._one_number(self._function(np.array(x, np.float64)))

    def check_one_number(self, result: Any) -> None:
        """Raise `InputError` unless this result of the function is one number."""
        if result is None or np.prod(np.shape(result)) != 1:
            what = "None" if result is None else f"the shape {tuple(np.shape(result))}"
            raise InputError(
                f"A smooth energy returns one number, but {self.name} returned {what}. "
                "Return the sum over the pixels."
            )

    def _one_number(self, result: Any) -> float:
        self.check_one_number(result)
        return float(result.item() if hasattr(result, "item") else result)

    def linearised(self, x: Image) -> tuple[float, Image]:
        """Return the value and the gradient at x."""
        assert self._gradient
        gradient = np.asarray(self._gradient(np.array(x, np.float64)))
        if gradient.shape != x.shape:
            raise InputError(
                f"The gradient of {self.name} has the shape {gradient.shape}, but the image has "
                f"{x.shape}. Return one derivative for each sample."
            )
        return self.value(x), gradient


class TorchFunction(SmoothFunction):
    """A function of a PyTorch tensor, whose gradient comes from automatic differentiation."""

    def _evaluated(self, x: Image) -> tuple[Any, Any]:
        """Return the image as a tensor, and the function's result for it."""
        try:
            import torch
        except ImportError:
            raise InputError(
                "smooth(function) needs PyTorch. Give the gradient as a second function, or run: "
                + pip_command({"opp-bench[learned]"})
            ) from None

        with torch.enable_grad():
            return self.of_tensor(torch.tensor(np.asarray(x), requires_grad=True))

    def of_tensor(self, image: Any) -> tuple[Any, Any]:
        """Return a tensor in the precision that the function takes, and its result for that."""
        import torch

        from opp_bench.energy.tensors.arrays import KeepingGradients

        def attempt(dtype: Any) -> tuple[Any, Any]:
            tensor = image.to(dtype)
            with KeepingGradients():
                return tensor, self._function(tensor.clone())

        try:
            tensor, result = attempt(torch.float32)
        except RuntimeError as error:
            if "numpy()" in str(error):
                raise InputError(
                    f"{self.name} uses NumPy, which PyTorch cannot differentiate. Write it with "
                    "PyTorch alone, or give two functions: smooth(value, gradient)."
                ) from None
            # Constants that were made from NumPy arrays have double precision.
            tensor, result = attempt(torch.float64)
        if not getattr(result, "requires_grad", False):
            raise InputError(
                f"PyTorch cannot differentiate the result of {self.name}. Return a tensor, without "
                "float(), .item() or .detach(), or give the gradient too: smooth(value, gradient)."
            )
        return tensor, result

    def value(self, x: Image) -> float:
        return self._one_number(self._evaluated(x)[1].detach())

    def linearised(self, x: Image) -> tuple[float, Image]:
        tensor, result = self._evaluated(x)
        value = self._one_number(result.detach())
        result.backward(inputs=[tensor])
        return value, np.zeros_like(x) if tensor.grad is None else tensor.grad.numpy()


def smooth(
    value: Callable[[Any], Any], gradient: Callable[[Image], Image] | None = None
) -> Regularizer:
    """Return the regularizer that any differentiable function of the image defines.

    It can stand alone, or beside other terms and constraints. If it is not convex, a solve ends at
    a local minimiser. `opp-bench check` tests the gradient against the value.

    Args:
        value: The function that returns the energy of an H×W×3 image on the range [0, 1], as one
            number. In deblurring, the image has the kernel's margin around it.
        gradient: The function that returns the H×W×3 derivatives of `value`. Both functions then
            get a NumPy array. Without it, `value` gets a PyTorch tensor, and PyTorch
            differentiates it.

    >>> import opp_bench as ob
    >>> darkening = smooth(lambda u: (u**2).sum() / 2, lambda u: u)
    >>> ob.solve(ob.Problem([[0.5, 1.0]], 20), darkening).image[0, :, 0].round(2).tolist()
    [0.25, 0.5]
    """
    if not callable(value) or not (gradient is None or callable(gradient)):
        raise InputError("smooth takes a function of the image, and optionally its gradient.")
    kind = SmoothFunction if gradient else TorchFunction
    return Regularizer((Term(1.0, kind(value, gradient), IDENTITY),))
