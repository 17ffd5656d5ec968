"""The tensors that a user's function gets during training, in the place of arrays and floats."""

from typing import Any

from opp_bench.energy.tensors.arrays import KeepingGradients, as_array

__all__ = ["KeepingGradients", "as_learnable"]


def as_learnable(tensor: Any) -> Any:
    """Return a differentiable copy of the tensor that also works as a NumPy array or a float.

    Common NumPy functions, methods and operators keep its gradient, and so do those of PyTorch.
    Whatever would lose the gradient, such as `np.asarray` or `math.exp`, raises `InputError`.
    `torch.tensor` keeps it only within `KeepingGradients`, so call a user's function in that.
    """
    return as_array(tensor.clone())
