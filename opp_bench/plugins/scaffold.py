"""Writing a first method file."""

import keyword
import re
from pathlib import Path

from opp_bench.errors import InputError
from opp_bench.imaging.writing import write_file
from opp_bench.plugins.registry import discover

_REGULARIZER = '''\
import opp_bench as ob


@ob.regularizer("{name}", grid={{"weight": {{"log": [0.02, 0.8, 7]}}}})
def {function}(weight: float = 0.1, lightness: float = 0.1) -> ob.Regularizer:
    """Total variation that smooths chroma more than lightness. Replace it with your own."""
    gradient = ob.Differences(1)
    light = ob.ColourTransform(ob.colour.OPPONENT[:1])
    chroma = ob.ColourTransform(ob.colour.OPPONENT[1:])
    edges = lightness * ob.norms.l21(gradient @ light) + ob.norms.frobenius(gradient @ chroma)
    return weight * edges
'''

_FUNCTION = '''\
from scipy.ndimage import gaussian_filter

import opp_bench as ob


@ob.method("{name}", grid={{"width": [0.5, 1, 2, 4, 8]}}, tasks=["denoise"])
def {function}(problem: ob.Problem, width: float = 2.0) -> ob.Image:
    """Blurs the chroma. Replace it with your own."""
    opponent = ob.colour.to_opponent(problem.observed)
    opponent[..., 1:] = gaussian_filter(opponent[..., 1:], (width, width, 0))
    return ob.colour.from_opponent(opponent)
'''


def new_method(name: str, own_solver: bool) -> Path:
    """Write methods/NAME.py in the current folder, and return its path."""
    if not re.fullmatch(r"[^\W\d_][\w-]{0,99}", name) or name.lower() == "noisy":
        raise InputError(
            f"'{name}' cannot name a method. Start with a letter; use letters, digits and -."
        )
    function = name.lower().replace("-", "_")
    path = Path("methods", f"{function}.py")
    if (
        keyword.iskeyword(function)
        or function in ("ob", "gaussian_filter")
        or not function.isidentifier()
    ):
        function = "my_method"
    if path.exists():
        raise InputError(f"{path} already exists. Choose another name, or edit that file.")
    if name.lower() in discover().methods:
        raise InputError(f"There is already a method named '{name}'. Choose another name.")
    write_file(
        path, (_FUNCTION if own_solver else _REGULARIZER).format(name=name, function=function)
    )
    return path
