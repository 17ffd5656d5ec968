"""A benchmark for colour image restoration. `__init__.pyi` lists the names, which load on use."""

import sys
from functools import partial
from importlib import import_module

import lazy_loader

from opp_bench.compat.modules import AliasFinder
from opp_bench.support import declarations

__version__ = "1.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# The finder for moved modules must come first. Otherwise Python would import a leftover folder
# that holds only old bytecode as a package.
sys.meta_path.insert(0, AliasFinder())
declarations.registry = partial(import_module, "opp_bench.plugins.registry")
