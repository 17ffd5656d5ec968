"""Making masks and blurs from files, arrays or text, and writing them for other programs."""

import re
import warnings
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.imaging.exchange import encode_kernel, encode_mask
from opp_bench.problems.bayer import Bayer
from opp_bench.problems.number_files import read_numbers
from opp_bench.problems.operators import (
    Blur,
    Mask,
    Operator,
    Shape,
    motion_kernel,
    shake_kernel,
    without_alpha,
)

_FORMULAS: dict[str, tuple[Callable[[Any, Any], Image], str]] = {
    "motion": (motion_kernel, "motion:LENGTH,ANGLE"),
    "shake": (shake_kernel, "shake:SIZE,SEED"),
}


class OnePerImage(tuple[Any, ...]):
    """Several blur kernels, or their names, of which each image of a run gets one."""

    __slots__ = ()


def is_kernel_formula(spec: Any) -> bool:
    """Return whether `spec` is a text such as motion:9,10 or shake:15,1, and so names no file."""
    return isinstance(spec, str) and spec.lower().startswith(tuple(f"{n}:" for n in _FORMULAS))


def mask_from(spec: Any) -> Mask:
    """Return the `Mask` for a file or an array, or a copy if `spec` is a `Mask`."""
    if isinstance(spec, Mask):
        return deepcopy(spec)
    mask = Mask(read_numbers(spec) if isinstance(spec, str | Path) else spec)
    if not mask.missing.any():
        warnings.warn("The mask marks no pixel. Paint the missing ones white.", stacklevel=2)
    return mask


def blur_from(spec: Any) -> Blur:
    """Return the `Blur` for a formula, a file or an array, or a copy of a `Blur`."""
    if is_kernel_formula(spec):
        name, _, numbers = spec.partition(":")
        function, form = _FORMULAS[name.lower()]
        try:
            first, second = map(float, numbers.split(","))
        except ValueError:
            raise InputError(f"Write '{spec}' as {form}, such as {name.lower()}:9,10.") from None
        return Blur(function(first, second))
    if isinstance(spec, str | Path):
        if re.fullmatch(r"[a-zA-Z]{2,}:[\d.,]+", str(spec)) and not Path(spec).exists():
            raise InputError(
                f"'{spec}' is no kernel. Give a file of taps, motion:LENGTH,ANGLE or "
                "shake:SIZE,SEED."
            )
        name, spec = spec, read_numbers(spec)
        if spec.ndim == 3 and spec.shape[2] <= 4:
            spec = without_alpha(spec, "kernel").mean(axis=2)
            corners = spec[[0, 0, -1, -1], [0, -1, 0, -1]]
            if corners.min() == np.median(spec) == spec.max() > 2 * spec.min():
                raise InputError(
                    f"{name} is dark on white. A kernel is bright on black; invert it."
                )
    return deepcopy(spec) if isinstance(spec, Blur) else Blur(spec)


def side_files(operator: Operator, shape: Shape) -> dict[str, tuple[str, bytes]]:
    """Return the files that describe an operator to an external program.

    The result maps "kernel" or "mask" to the file's suffix and content. It is empty for an operator
    that has neither.
    """
    if isinstance(operator, Blur):
        return {"kernel": (".txt", encode_kernel(operator.kernel))}
    if isinstance(operator, Mask):
        return {"mask": (".png", encode_mask(operator.missing))}
    if isinstance(operator, Bayer):
        return {"mask": (".png", encode_mask(~operator.sampled(shape)))}
    return {}
