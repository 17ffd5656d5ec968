"""Colour BM3D, by either engine."""

from opp_bench.solvers.bm3d.engines import ENGINES, Engine, denoise

__all__ = ["ENGINES", "Engine", "denoise"]
