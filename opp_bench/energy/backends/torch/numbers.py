"""The numbers of an energy as tensors of one type on one device."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import torch

from opp_bench.energy.language.terms import Term
from opp_bench.energy.tensors.functions import as_tensor
from opp_bench.problems.linear_map import factors_of


def tensors_in(term: Term) -> Iterator[Any]:
    """Yield the tensors that a term's weights, norms and maps were given."""
    for each in term.with_inner:
        for owner in (each, each.norm, *factors_of(each.operator)):
            yield from getattr(owner, "tensors", {}).values()


class Numbers:
    """The source from which the PyTorch forms take the numbers of a word.

    Args:
        like: A tensor with the device and the type that all numbers get.
        stand_ins: The tensor to use in the place of each learned one, by the `id` of the latter.
            Any other learned number counts as a constant.
    """

    def __init__(self, like: Any, stand_ins: Mapping[int, Any] | None = None) -> None:
        self._like, self.stand_ins = like, stand_ins or {}
        self._kept: dict[Hashable, Any] = {}

    def constant(self, value: Any) -> Any:
        """Return an array as a tensor."""
        return as_tensor(value, self._like)

    def once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """Return make(), which is called once for each key. That saves copies to the device."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def of(self, owner: Any, name: str, value: Any) -> Any:
        """Return the tensor behind the number that `owner.tensors` has under this name.

        `value` is the plain number or array, to whose shape the tensor is reshaped or broadcast. If
        it is not learned, an array becomes a constant tensor, and anything else stays as it is.
        """
        tensor = self.stand_ins.get(id(owner.tensors.get(name)))
        if tensor is None and isinstance(value, np.ndarray):
            return self.once((id(owner), name), lambda: (self.constant(value), owner))[0]
        if tensor is None:
            return value
        tensor = as_tensor(tensor, self._like).to(self._like.device)
        shape = () if value is None else np.shape(value)
        is_whole = tensor.numel() == math.prod(shape)
        return torch.reshape(tensor, shape) if is_whole else torch.broadcast_to(tensor, shape)
