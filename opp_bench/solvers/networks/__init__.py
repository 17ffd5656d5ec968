"""PyTorch modules as restorers. They need the extra `learned`."""

from opp_bench.solvers.networks.network import Network
from opp_bench.solvers.networks.pretrained import pretrained

__all__ = ["Network", "pretrained"]
