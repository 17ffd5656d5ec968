"""A benchmark for colour image restoration. Each name's module loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from opp_bench.analysis.results import Run as Run
    from opp_bench.api import load as load
    from opp_bench.api import run as run
    from opp_bench.harness.method import method as method
    from opp_bench.harness.method import regularizer as regularizer
    from opp_bench.harness.restore import restore as restore
    from opp_bench.imaging import colour as colour
    from opp_bench.imaging.arrays import Image as Image
    from opp_bench.imaging.errors import InputError as InputError
    from opp_bench.imaging.estimate import estimate_noise as estimate_noise
    from opp_bench.imaging.files import read_image as read_image
    from opp_bench.imaging.metrics import score as score
    from opp_bench.imaging.noise import NoiseModel as NoiseModel
    from opp_bench.imaging.noise import add_noise as add_noise
    from opp_bench.imaging.operators import Blur as Blur
    from opp_bench.imaging.operators import Mask as Mask
    from opp_bench.imaging.operators import motion_kernel as motion_kernel
    from opp_bench.imaging.problem import Problem as Problem
    from opp_bench.imaging.problem import Solution as Solution
    from opp_bench.imaging.writing import write_image as write_image
    from opp_bench.solvers import norms as norms
    from opp_bench.solvers.clipping import declip as declip
    from opp_bench.solvers.generic import solve as solve
    from opp_bench.solvers.linear_maps import ColourTransform as ColourTransform
    from opp_bench.solvers.linear_maps import Differences as Differences
    from opp_bench.solvers.linear_maps import LinearMap as LinearMap
    from opp_bench.solvers.linear_maps import SymmetrisedDerivative as SymmetrisedDerivative
    from opp_bench.solvers.norms import Norm as Norm
    from opp_bench.solvers.regularizer import Regularizer as Regularizer
    from opp_bench.solvers.regularizer import infimal as infimal

_NAMES = {
    "analysis.results": "Run",
    "api": "load run",
    "harness.method": "method regularizer",
    "harness.restore": "restore",
    "imaging.arrays": "Image",
    "imaging.colour": "colour",
    "imaging.errors": "InputError",
    "imaging.estimate": "estimate_noise",
    "imaging.files": "read_image",
    "imaging.metrics": "score",
    "imaging.noise": "NoiseModel add_noise",
    "imaging.operators": "Blur Mask motion_kernel",
    "imaging.problem": "Problem Solution",
    "imaging.writing": "write_image",
    "solvers.clipping": "declip",
    "solvers.generic": "solve",
    "solvers.linear_maps": "ColourTransform Differences LinearMap SymmetrisedDerivative",
    "solvers.norms": "Norm norms",
    "solvers.regularizer": "Regularizer infimal",
}
HOMES = {name: f"{__name__}.{home}" for home, names in _NAMES.items() for name in names.split()}
"""The module that defines each public name."""


def __getattr__(name: str) -> Any:
    if name not in HOMES:
        raise AttributeError(f"module 'opp_bench' has no attribute '{name}'")
    module = import_module(HOMES[name])
    globals()[name] = getattr(module, name, module)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(HOMES)
