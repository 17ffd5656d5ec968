"""The templates of `opp-bench new`, which writes a working plug-in for the user to edit."""

import keyword
import re
from pathlib import Path

from opp_bench.errors import InputError
from opp_bench.imaging.writing import write_file
from opp_bench.plugins.registry import discover
from opp_bench.support.declarations import key_of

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

_LEARNED = '''\
import numpy as np
import scipy.fft

import opp_bench as ob

# Training begins with the eight non-constant 3×3 DCT filters in each opponent colour.
DCT = scipy.fft.dct(np.eye(3), norm="ortho", axis=0)
TAPS = np.einsum("ay,bx,kc->abkyxc", DCT, DCT, ob.colour.OPPONENT).reshape(27, 3, 3, 3)[3:]


@ob.regularizer("{name}", grid={{"strength": [0.7, 1.0, 1.4]}})
def {function}(
    problem: ob.Problem,
    strength: ob.Positive = 1.0,
    taps: ob.Image = ob.Learned(TAPS),
    heights: ob.Image = ob.Learned(np.full(len(TAPS), 0.1), positive=True, rate=3),
    corner: float = ob.Learned(0.2, positive=True, rate=3),
) -> ob.Regularizer:
    """Learned filters under a rounded absolute value. Replace it with your own."""
    sigma = max(problem.sigma, 1) / 255
    filters = ob.Filters(taps - taps.mean(axis=(1, 2), keepdims=True))
    ridges = ob.norms.charbonnier(filters, corner * sigma, per="entry", weights=heights)
    return strength * sigma * ridges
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


_METRIC = '''\
import numpy as np

import opp_bench as ob


@ob.metric("{name}", higher_is_better=False, digits=4)
def {function}(reference: ob.Image, image: ob.Image) -> float:
    """The mean absolute error."""
    return float(np.abs(reference - image).mean())
'''

_NOISE = '''\
import numpy as np

import opp_bench as ob


@ob.noise("{name}")
def {function}(image: ob.Image, sigma: float, rng: np.random.Generator) -> ob.Image:
    """Speckle, of level sigma (8-bit units) at white. Replace it with your own."""
    return image * (1 + sigma / 255 * rng.standard_normal(image.shape))
'''

_OPERATOR = '''\
import numpy as np

import opp_bench as ob


@ob.operator("{name}")
def {function}(shape: tuple[int, ...]) -> ob.LinearMap:
    """Keeps every other row. Replace it with your own."""

    def adjoint(rows: ob.Image) -> ob.Image:
        image = np.zeros(shape)
        image[::2] = rows
        return image

    return ob.LinearMap(lambda image: image[::2], adjoint)
'''

_NAMES_IN_TEMPLATES = "ob", "np", "scipy", "gaussian_filter", "float", "max"
_TEMPLATES = {"method": _REGULARIZER, "metric": _METRIC, "noise": _NOISE, "operator": _OPERATOR}


def new_method(name: str, own_solver: bool, kind: str = "method", learned: bool = False) -> Path:
    """Write methods/NAME.py in the current folder, and return its path.

    `kind` is method, metric, noise or operator. A method is a regularizer, unless `own_solver` asks
    for a function that returns the image. With `learned`, the regularizer is one to train.
    """
    if not re.fullmatch(r"[^\W\d_][\w-]{0,99}", name) or name.lower() == "noisy":
        raise InputError(
            f"'{name}' cannot name a {kind}. Start with a letter; use letters, digits and -."
        )
    function = name.lower().replace("-", "_")
    path = Path("methods", f"{function}.py")
    is_taken = keyword.iskeyword(function) or function in _NAMES_IN_TEMPLATES
    if is_taken or not function.isidentifier():
        function = "my_method"
    if path.exists():
        raise InputError(f"{path} already exists. Choose another name, or edit that file.")
    if key_of(kind, name) in discover().declarations:
        raise InputError(f"There is already a {kind} named '{name}'. Choose another name.")
    template = _FUNCTION if own_solver else _LEARNED if learned else _TEMPLATES[kind]
    write_file(path, template.format(name=name, function=function))
    return path
