"""A benchmark for colour image restoration. Each name's module loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from opp_bench.api import load as load
    from opp_bench.api import run as run
    from opp_bench.errors import InputError as InputError
    from opp_bench.execution.restore import restore as restore
    from opp_bench.imaging import colour as colour
    from opp_bench.imaging.arrays import Image as Image
    from opp_bench.imaging.files import read_image as read_image
    from opp_bench.imaging.writing import write_image as write_image
    from opp_bench.metrics.scoring import score as score
    from opp_bench.plugins.method import method as method
    from opp_bench.plugins.method import regularizer as regularizer
    from opp_bench.problems.estimate import estimate_noise as estimate_noise
    from opp_bench.problems.noise import NoiseModel as NoiseModel
    from opp_bench.problems.noise import add_noise as add_noise
    from opp_bench.problems.operators import Blur as Blur
    from opp_bench.problems.operators import Mask as Mask
    from opp_bench.problems.operators import motion_kernel as motion_kernel
    from opp_bench.problems.problem import Problem as Problem
    from opp_bench.problems.problem import Solution as Solution
    from opp_bench.report.run import Run as Run
    from opp_bench.solvers.auto.clipping import declip as declip
    from opp_bench.solvers.compiler.generic import solve as solve
    from opp_bench.solvers.language import norms as norms
    from opp_bench.solvers.language.maps import ColourTransform as ColourTransform
    from opp_bench.solvers.language.maps import Differences as Differences
    from opp_bench.solvers.language.maps import LinearMap as LinearMap
    from opp_bench.solvers.language.maps import SymmetrisedDerivative as SymmetrisedDerivative
    from opp_bench.solvers.language.norms import Norm as Norm
    from opp_bench.solvers.language.terms import Regularizer as Regularizer
    from opp_bench.solvers.language.terms import infimal as infimal

_NAMES = {
    "api": "load run",
    "errors": "InputError",
    "execution.restore": "restore",
    "imaging.arrays": "Image",
    "imaging.colour": "colour",
    "imaging.files": "read_image",
    "imaging.writing": "write_image",
    "metrics.scoring": "score",
    "plugins.method": "method regularizer",
    "problems.estimate": "estimate_noise",
    "problems.noise": "NoiseModel add_noise",
    "problems.operators": "Blur Mask motion_kernel",
    "problems.problem": "Problem Solution",
    "report.run": "Run",
    "solvers.auto.clipping": "declip",
    "solvers.compiler.generic": "solve",
    "solvers.language.maps": "ColourTransform Differences LinearMap SymmetrisedDerivative",
    "solvers.language.norms": "Norm norms",
    "solvers.language.terms": "Regularizer infimal",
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
