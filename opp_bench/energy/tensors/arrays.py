"""A PyTorch tensor on which code that was written for NumPy arrays runs, with its gradient intact.

NumPy's functions and an array's methods have NumPy's meaning, and return another `TensorArray`.
PyTorch's functions treat it as any tensor, and return plain ones.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from opp_bench.energy.tensors.functions import FUNCTIONS, UFUNCS, Function, as_tensor, torch_type
from opp_bench.errors import InputError

_OPERANDS = torch.Tensor, np.ndarray, np.generic, int, float, complex, list, tuple
_OWN_FUNCTIONS = (
    " Your own LinearMap, Norm or smooth(value, gradient) cannot hold learned numbers, but "
    "smooth(torch_function) can."
)


def _found(values: Any) -> list[Any]:
    """Return the tensors among these values and in their lists."""
    tensors = []
    for value in values:
        if isinstance(value, torch.Tensor):
            tensors.append(value)
        elif isinstance(value, list | tuple):
            tensors += _found(value)
    return tensors


def _unwrapped(value: Any, like: Any) -> Any:
    """Return an argument with plain tensors in the place of arrays."""
    if isinstance(value, torch.Tensor | np.ndarray):
        return as_tensor(value, like)
    if isinstance(value, list | tuple):
        return type(value)(_unwrapped(each, like) for each in value)
    return value.item() if isinstance(value, np.generic) else value


def _wrapped(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_wrapped, result))
    return result.as_subclass(TensorArray) if isinstance(result, torch.Tensor) else result


def _call(name: str, function: Function, arguments: Any, options: dict[str, Any]) -> Any:
    """Call one of the tables' functions on arguments among which is a `TensorArray`."""
    out = options.pop("out", None)
    out = out[0] if isinstance(out, tuple) else out
    tensors = _found([*arguments, *options.values(), out])
    # As in PyTorch, a single number does not raise the precision of an array.
    like = max(tensors, key=lambda x: (x.is_floating_point(), x.ndim > 0, x.element_size()))
    if name in UFUNCS:
        arguments = [as_tensor(x, like) if isinstance(x, list | tuple) else x for x in arguments]
    try:
        result = function(
            *(_unwrapped(each, like) for each in arguments),
            **{key: _unwrapped(value, like) for key, value in options.items()},
        )
    except TypeError as error:
        raise InputError(
            f"np.{name} does not take these arguments for a learned array ({error}). Call it in "
            "its plainest form."
        ) from None
    if out is not None:
        if not isinstance(out, torch.Tensor):
            raise InputError(
                "A learned array cannot be written into a NumPy array, which has no gradient. "
                f"Write a = a + b, and not a += b or out=a.{_OWN_FUNCTIONS}"
            )
        out.copy_(result)
        return out
    # Beside a plain tensor, a NumPy array gives a plain tensor too.
    return _wrapped(result) if all(isinstance(x, TensorArray) for x in tensors) else result


def _unsupported(name: str) -> InputError:
    return InputError(
        f"np.{name} cannot be differentiated, so it does not take a learned array. Write it with "
        "arithmetic, indexing and common functions such as np.exp, np.sum, np.stack and np.einsum."
    )


class _Size(int):
    """The number of entries, as in NumPy. Calling it gives the shape, as in PyTorch."""

    of: Any

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return torch.Tensor.size(self.of, *arguments, **options)


class TensorArray(torch.Tensor):
    """A tensor that also works as a NumPy array or a float, and refuses to lose its gradient."""

    __torch_function__ = torch._C._disabled_torch_function_impl
    __hash__ = torch.Tensor.__hash__

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = function.__name__
        if method != "__call__" or name not in UFUNCS:
            raise _unsupported(name if method == "__call__" else f"{name}.{method}")
        return _call(name, UFUNCS[name], inputs, options)

    def __array_function__(self, function: Function, _: Any, arguments: Any, options: Any) -> Any:
        if function is np.asarray:  # It was called with like=self.
            values, dtype = (*arguments, options.get("dtype"))[:2]
            tensor = as_tensor(values, self)
            return _wrapped(tensor if dtype is None else tensor.to(torch_type(dtype)))
        if (name := function.__name__) not in FUNCTIONS:
            raise _unsupported(f"{function.__module__}.{name}".removeprefix("numpy."))
        return _call(name, FUNCTIONS[name], arguments, dict(options))

    def _without_gradient(self, what: str, advice: str) -> Any:
        """Return the plain tensor on the host, or raise `InputError` if that loses a gradient."""
        if self.requires_grad:
            raise InputError(f"{what} would cut the gradient of a learned number. {advice}")
        return self.detach().cpu()

    def numpy(self, *, force: bool = False) -> Any:
        advice = (
            "Use the array as it is, and join several with np.stack or np.concatenate."
            + _OWN_FUNCTIONS
        )
        source = _wrapped(self.detach()) if force else self
        what = "np.array, np.asarray or a function that calls them"
        return source._without_gradient(what, advice).numpy()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.numpy(), dtype, copy=copy or None)

    def item(self) -> Any:
        advice = (
            "Use the number as it is, write np.exp for math.exp, and build arrays with np.stack."
            + _OWN_FUNCTIONS
        )
        what = "float(), a function of math, or storing in a NumPy array"
        return self._without_gradient(what, advice).item()

    def tolist(self) -> Any:
        return self._without_gradient("tolist()", "Use list(array), or index it.").tolist()

    def __float__(self) -> float:
        return float(self.item())

    def __int__(self) -> int:
        return int(self.item())

    def __round__(self, digits: int | None = None) -> Any:
        return round(self._without_gradient("round()", "Leave it out.").item(), digits)

    def __format__(self, form: str) -> str:
        return format(self.numpy(force=True)[()], form)

    def __getitem__(self, index: Any) -> Any:
        tensor, parts = self.as_subclass(torch.Tensor), index
        parts = parts if isinstance(parts, tuple) else (parts,)
        if any(isinstance(each, slice) and (each.step or 1) < 0 for each in parts):
            places = np.arange(self.numel()).reshape(self.shape)[index]
            return _wrapped(tensor.reshape(-1)[as_tensor(places, self)])
        return _wrapped(tensor[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        value = value if isinstance(value, int | float) else as_tensor(value, self)
        self.as_subclass(torch.Tensor)[index] = value

    def __iter__(self) -> Any:
        return map(_wrapped, self.unbind())

    @property
    def size(self) -> _Size:
        size = _Size(self.numel())
        size.of = self
        return size

    @property
    def T(self) -> Any:
        return np.transpose(self)

    def reshape(self, *shape: Any) -> Any:
        return np.reshape(self, shape)

    def transpose(self, *axes: Any) -> Any:
        if len(axes) == 2 and (self.ndim != 2 or min(axes) < 0):  # Only PyTorch has this form.
            return np.swapaxes(self, *axes)
        return np.transpose(self, np.ravel(axes).tolist() or None)

    def flatten(self, *arguments: Any, **options: Any) -> Any:
        return _wrapped(torch.flatten(self, *arguments, **options).clone())

    def astype(self, dtype: Any) -> Any:
        return _wrapped(FUNCTIONS["astype"](self, dtype))


def _method(name: str) -> Function:
    """Return NumPy's method of this name. It is PyTorch's if given one of PyTorch's keywords."""

    def method(self: TensorArray, *arguments: Any, **options: Any) -> Any:
        if options.keys() & {"dim", "keepdim", "min", "max"}:
            return getattr(torch.Tensor, name)(self, *arguments, **options)
        return _call(name, FUNCTIONS[name], (self, *arguments), options)

    return method


def _operator(name: str, order: int = 1) -> Function:
    """Return the operator for a ufunc. With `order=-1`, it is the reflected one."""

    def operate(self: TensorArray, *others: Any) -> Any:
        if not all(isinstance(each, _OPERANDS) for each in others):
            return NotImplemented
        return _call(name, UFUNCS[name], (self, *others)[::order], {})

    return operate


def _in_place(name: str) -> Callable[[TensorArray, Any], Any]:
    """Return an operator such as +=. It leaves a learned array unchanged, for the backward pass."""

    def operate(self: TensorArray, other: Any) -> Any:
        if self.requires_grad or getattr(other, "requires_grad", False):
            return _operator(name)(self, other)
        getattr(torch.Tensor, f"{name}_")(self, _unwrapped(other, self))
        return self

    return operate


def _add_numpy_members() -> None:
    methods = (
        "sum mean prod max min all any var std cumsum trace ravel copy swapaxes squeeze repeat "
        "take diagonal clip dot"
    )
    members = {name: _method(name) for name in methods.split()}
    arithmetic = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}
    for short, name in {**arithmetic, "pow": "power", "matmul": "matmul"}.items():
        members |= {f"__{short}__": _operator(name), f"__r{short}__": _operator(name, -1)}
    members |= {f"__i{short}__": _in_place(name) for short, name in arithmetic.items()}
    members["__ipow__"] = _operator("power")
    others = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
    others |= {"eq": "equal", "ne": "not_equal", "and": "bitwise_and", "or": "bitwise_or"}
    others |= {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}
    members |= {f"__{short}__": _operator(name) for short, name in others.items()}
    for name, member in members.items():
        setattr(TensorArray, name, member)


_add_numpy_members()


def as_array(value: Any, like: Any = None) -> Any:
    """Return a tensor as a `TensorArray`. With `like`, the value may be any array or list."""
    return _wrapped(value if like is None else as_tensor(value, like))


class KeepingGradients(torch.overrides.TorchFunctionMode):
    """A context in which PyTorch's ways to convert a NumPy array keep a `TensorArray`'s gradient.

    Left alone, `torch.tensor` would cut it with no more than a warning.
    """

    def __torch_function__(
        self, function: Any, _: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        options = options or {}
        if function in (torch.tensor, torch.as_tensor, torch.asarray) and arguments:
            found = [each for each in _found(arguments[:1]) if isinstance(each, TensorArray)]
            if found:
                kind = {name: options.get(name) for name in ("device", "dtype")}
                return as_tensor(arguments[0], found[0]).to(**kind, copy=True)
        return function(*arguments, **options)

    def __exit__(self, kind: Any, error: Any, trace: Any) -> None:
        super().__exit__(kind, error, trace)
        if isinstance(error, TypeError) and "expected np.ndarray (got TensorArray)" in str(error):
            raise InputError(
                "torch.from_numpy does not take a learned array. Write torch.as_tensor(array)."
            ) from error
