"""NumPy's functions on PyTorch tensors, with NumPy's arguments and meaning.

The keys of both tables are NumPy's names. An implementation gets plain tensors in the place of
arrays, all on one device and of one floating-point type.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

Function = Callable[..., Any]


def as_tensor(value: Any, like: Any) -> Any:
    """Return a number, an array or a nested list as a plain tensor on the device of `like`.

    Floats get the type of `like`, if that is a floating-point type.
    """
    dtype = like.dtype if like.is_floating_point() else torch.float32
    if isinstance(value, torch.Tensor):
        value = value if type(value) is torch.Tensor else value.as_subclass(torch.Tensor)
        return value.to(dtype) if value.is_floating_point() else value
    if isinstance(value, list | tuple) and value:
        return torch.stack([as_tensor(each, like) for each in value])
    array = np.array(value, order="C")
    return torch.as_tensor(array, dtype=dtype if array.dtype.kind == "f" else None).to(like.device)


def _tensors(values: Any) -> list[Any]:
    """Return a sequence of tensors, numbers and lists as tensors."""
    like = max((each for each in values if torch.is_tensor(each)), key=torch.is_floating_point)
    return [as_tensor(each, like) for each in values]


def _floats(values: Any) -> list[Any]:
    """Return `_tensors(values)` in one type, since products of matrices do not mix types."""
    tensors = _tensors(values)
    dtype = next((each.dtype for each in tensors if each.is_floating_point()), torch.float32)
    return [each.to(dtype) for each in tensors]


def _elementwise(function: Function) -> Function:
    """Return a function of tensors as one that takes numbers too."""
    return lambda *values: function(*_tensors(values))


def _extreme(of_tensors: Function, with_number: Function) -> Function:
    """Return `maximum` or `minimum`."""

    def extreme(a: Any, b: Any) -> Any:
        a, b = (a, b) if isinstance(a, torch.Tensor) else (b, a)
        return with_number(a, b) if isinstance(b, int | float) else of_tensors(a, as_tensor(b, a))

    return extreme


_SAME_NAME = (
    "sqrt square exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh tanh arcsin arccos "
    "arctan arcsinh arccosh arctanh absolute negative positive reciprocal sign isfinite isnan "
    "isinf logical_not deg2rad rad2deg"
)
_OF_TWO = "arctan2 hypot copysign logaddexp logical_and logical_or bitwise_and bitwise_or"

UFUNCS: dict[str, Function] = {
    **{name: getattr(torch, name) for name in _SAME_NAME.split()},
    **{name: _elementwise(getattr(torch, name)) for name in _OF_TWO.split()},
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "less": lambda a, b: a < b,
    "less_equal": lambda a, b: a <= b,
    "greater": lambda a, b: a > b,
    "greater_equal": lambda a, b: a >= b,
    "equal": lambda a, b: a == b,
    "not_equal": lambda a, b: a != b,
    "invert": lambda a: ~a,
    "fabs": torch.abs,
    "conjugate": torch.conj_physical,
    "kl_div": lambda x, y: torch.where(
        y < 0, math.inf, torch.xlogy(x, x) - torch.xlogy(x, y) - x + y
    ),
    "maximum": _extreme(torch.maximum, torch.clamp_min),
    "minimum": _extreme(torch.minimum, torch.clamp_max),
    "matmul": lambda a, b: torch.matmul(*_floats((a, b))),
}
"""The elementwise functions, `matmul`, and the `kl_div` of SciPy."""


def torch_type(dtype: Any) -> Any:
    """Return PyTorch's type for a type of NumPy, Python or PyTorch."""
    return dtype if isinstance(dtype, torch.dtype) else getattr(torch, np.dtype(dtype).name)


def _reduction(function: Function) -> Function:
    """Return the reduction function(x, axes, keepdim=...) with NumPy's arguments."""

    def reduced(x: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
        x = x if dtype is None else x.to(torch_type(dtype))
        axes = tuple(range(x.ndim)) if axis is None else tuple(np.ravel(axis).tolist())
        # PyTorch would take no axes to mean all of them.
        return function(x, axes, keepdim=keepdims) if axes else function(x[None], (0,))

    return reduced


def _product(x: Any, axes: tuple[int, ...], keepdim: bool = False) -> Any:
    for axis in sorted((each % x.ndim for each in axes), reverse=True):
        x = x.prod(axis, keepdim)
    return x


def _spread(function: Function) -> Function:
    """Return `var` or `std`, which in NumPy divide by the count and not by one less."""
    return lambda x, axis=None, *, ddof=0, keepdims=False: function(
        x, axis, correction=ddof, keepdim=keepdims
    )


def _transpose(x: Any, axes: Any = None) -> Any:
    return x.permute(tuple(range(x.ndim))[::-1] if axes is None else tuple(axes))


def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    axes = axes if isinstance(axes, int) else [np.ravel(each).tolist() for each in axes]
    return torch.tensordot(*_floats((a, b)), axes)


def _dot(a: Any, b: Any) -> Any:
    a, b = _floats((a, b))
    return _tensordot(a, b, (a.ndim - 1, max(b.ndim - 2, 0))) if a.ndim and b.ndim else a * b


def _where(condition: Any, a: Any, b: Any) -> Any:
    condition, a, b = _tensors((condition, a, b))
    return torch.where(condition.bool(), a, b)


def _clip(x: Any, a_min: Any = None, a_max: Any = None) -> Any:
    x = x if a_min is None else UFUNCS["maximum"](x, a_min)
    return x if a_max is None else UFUNCS["minimum"](x, a_max)


def _filled(value: float) -> Function:
    """Return `zeros_like` or `ones_like`."""
    return lambda x, dtype=None, *, shape=None: (
        torch.full_like(x, value) if shape is None else x.new_full(np.ravel(shape).tolist(), value)
    ).to(x.dtype if dtype is None else torch_type(dtype))


def _rearranged(function: Function, x: Any, *arguments: Any, **options: Any) -> Any:
    """Apply a function that only moves, repeats or drops entries, and may add zeros.

    NumPy applies it to the entries' positions, which then index the tensor.
    """
    arguments = tuple(a.cpu().numpy() if isinstance(a, torch.Tensor) else a for a in arguments)
    places = function(np.arange(1, x.numel() + 1).reshape(x.shape), *arguments, **options)
    return torch.cat([x.new_zeros(1), x.reshape(-1)])[as_tensor(places, x)]


def _pad(x: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Any:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        raise TypeError(f"the mode {mode!r} is not supported")
    padded = _rearranged(np.pad, x, pad_width, mode)
    if mode != "constant":
        return padded
    return _where(np.pad(np.ones(x.shape, bool), np.array(pad_width)), padded, constant_values)


def _reshaping(function: Function) -> Function:
    """Return a function that only changes the shape. NumPy works that shape out."""
    return lambda x, *arguments, **options: x.reshape(
        function(np.broadcast_to(0, x.shape), *arguments, **options).shape
    )


def _joining(function: Function) -> Function:
    """Return `concatenate` or `stack`."""
    return lambda arrays, axis=0: function(_tensors(arrays), axis)


def _append(x: Any, values: Any, axis: int | None = None) -> Any:
    parts = _tensors((x, values))
    return torch.cat([each.reshape(-1) for each in parts] if axis is None else parts, axis or 0)


def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    longer, shorter = sorted(_floats((a, v)), key=len, reverse=True)
    taps = len(shorter)
    whole = _pad(longer, taps - 1).unfold(0, taps, 1) @ shorter.flip(0)
    first = {"full": 0, "same": (taps - 1) // 2, "valid": taps - 1}[mode]
    return whole[first : len(whole) - (taps // 2 if mode == "same" else first)]


_REARRANGING = "flip fliplr flipud rot90 roll tile repeat take delete diag diagonal tril triu"
_RESHAPING = "expand_dims squeeze atleast_1d atleast_2d atleast_3d"

FUNCTIONS: dict[str, Function] = {
    **{name: partial(_rearranged, getattr(np, name)) for name in _REARRANGING.split()},
    **{name: _reshaping(getattr(np, name)) for name in _RESHAPING.split()},
    "sum": _reduction(torch.sum),
    "mean": _reduction(torch.mean),
    "prod": _reduction(_product),
    "max": _reduction(torch.amax),
    "min": _reduction(torch.amin),
    "amax": _reduction(torch.amax),
    "amin": _reduction(torch.amin),
    "all": _reduction(torch.all),
    "any": _reduction(torch.any),
    "var": _spread(torch.var),
    "std": _spread(torch.std),
    "cumsum": lambda x, axis=None: x.reshape(-1).cumsum(0) if axis is None else x.cumsum(axis),
    "diff": lambda x, n=1, axis=-1: torch.diff(x, n, axis),
    "sort": lambda x, axis=-1: x.sort(axis).values,
    "trace": lambda x: x.diagonal(0, 0, 1).sum(-1),
    "shape": lambda x: tuple(x.shape),
    "ndim": lambda x: x.ndim,
    "size": lambda x, axis=None: math.prod(x.shape) if axis is None else x.shape[axis],
    "reshape": lambda x, shape: x.reshape(np.ravel(shape).astype(int).tolist()),
    "ravel": lambda x: x.reshape(-1),
    "copy": lambda x, order="K": x.clone(),
    "astype": lambda x, dtype: x.to(torch_type(dtype), copy=True),
    "transpose": _transpose,
    "swapaxes": lambda x, axis1, axis2: x.swapaxes(axis1, axis2),
    "moveaxis": lambda x, source, destination: x.movedim(source, destination),
    "broadcast_to": lambda x, shape: x.broadcast_to(np.ravel(shape).tolist()),
    "concatenate": _joining(torch.cat),
    "stack": _joining(torch.stack),
    "hstack": lambda arrays: torch.hstack(_tensors(arrays)),
    "vstack": lambda arrays: torch.vstack(_tensors(arrays)),
    "dstack": lambda arrays: torch.dstack(_tensors(arrays)),
    "append": _append,
    "split": lambda x, indices_or_sections, axis=0: x.tensor_split(indices_or_sections, axis),
    "pad": _pad,
    "where": _where,
    "clip": _clip,
    "zeros_like": _filled(0),
    "empty_like": _filled(0),
    "ones_like": _filled(1),
    "einsum": lambda formula, *arrays, optimize=False: torch.einsum(formula, *_floats(arrays)),
    "tensordot": _tensordot,
    "dot": _dot,
    "outer": lambda a, b: torch.outer(*(each.reshape(-1) for each in _floats((a, b)))),
    "kron": lambda a, b: torch.kron(*(each.contiguous() for each in _floats((a, b)))),
    "cross": lambda a, b: torch.linalg.cross(*_floats((a, b))),
    "convolve": _convolve,
    "rfft2": lambda x, s=None: torch.fft.rfft2(x, s),
    "irfft2": lambda x, s=None: torch.fft.irfft2(x, s),
    "norm": lambda x, ord=None, axis=None, keepdims=False: torch.linalg.norm(
        x, ord, axis, keepdims
    ),
    "inv": torch.linalg.inv,
    "det": torch.linalg.det,
    "solve": lambda a, b: torch.linalg.solve(*_floats((a, b))),
    "cholesky": torch.linalg.cholesky,
    "qr": torch.linalg.qr,
    "eigh": torch.linalg.eigh,
    "svd": lambda x, full_matrices=True: torch.linalg.svd(x, full_matrices),
}
"""The other functions, including those of `np.linalg` and `np.fft`."""
