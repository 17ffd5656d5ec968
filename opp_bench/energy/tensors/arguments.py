"""How a word of the language takes a tensor wherever it takes a number or an array.

The word works with `plain(argument)`, as if it had been given that. It also keeps
`tracked(name=argument)` in its attribute `tensors`. Only the PyTorch forms read those, to
differentiate a solve. Nothing here imports PyTorch unless an argument is a tensor.
"""

import sys
from collections.abc import Mapping
from typing import Any

from opp_bench.errors import InputError

Tensors = Mapping[str, Any]
"""The tensors behind some of an object's numbers, by name. Each is a `TensorArray`."""
NO_TENSORS: Tensors = {}


def is_tensor(value: object) -> bool:
    """Return whether the value is a PyTorch tensor."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def _leaves(value: Any) -> list[Any]:
    """Return the tensors in a value, which may be a nested list."""
    if isinstance(value, list | tuple) and "torch" in sys.modules:
        return [leaf for each in value for leaf in _leaves(each)]
    return [value] if is_tensor(value) else []


def is_learned(value: Any) -> bool:
    """Return whether the value is, or is a list that holds, a tensor that requires a gradient."""
    return any(leaf.requires_grad for leaf in _leaves(value))


def plain(value: Any) -> Any:
    """Return a tensor as a number or a NumPy array, also inside lists, and all else unchanged."""
    if is_tensor(value):
        values = value.detach().cpu()
        values = values.double() if values.is_floating_point() else values
        return values.numpy().copy() if values.ndim else values.item()
    return [plain(each) for each in value] if _leaves(value) else value


def live(value: Any) -> Any:
    """Return a learned value as a `TensorArray`, and any other as `plain` does."""
    if not is_learned(value):
        return plain(value)
    from opp_bench.energy.tensors.arrays import as_array

    return as_array(value, like=_leaves(value)[0])


def tracked(**values: Any) -> Tensors:
    """Return those of the values that are learned, by name."""
    return {name: live(value) for name, value in values.items() if is_learned(value)}


def fixed(value: Any, name: str, reason: str) -> Any:
    """Return `plain(value)`, or raise `InputError` with the reason if the value is learned."""
    if is_learned(value):
        raise InputError(
            f"{name} cannot be learned, since {reason}. Give a value that does not depend on "
            "learned numbers."
        )
    return plain(value)
