"""PyTorch modules as restoration methods. They need the optional dependencies `learned`."""

from opp_bench.solvers.networks.denoisers import denoise
from opp_bench.solvers.networks.network import Network
from opp_bench.solvers.networks.pretrained import pretrained

__all__ = ["Network", "denoise", "pretrained"]
