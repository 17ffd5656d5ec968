"""A benchmark for colour image restoration. `__init__.pyi` lists the names, which load on use."""

import sys

import lazy_loader

from opp_bench.aliases import AliasFinder

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

sys.meta_path.append(AliasFinder())
