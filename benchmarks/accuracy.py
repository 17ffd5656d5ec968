"""Native BM3D against published figures, and the convex solvers against long runs."""

from itertools import islice
from typing import Any

import numpy as np

import opp_bench as ob
from benchmarks.common import heading, images, row
from opp_bench.execution.restore import solve_with

# Zhang et al., "Plug-and-Play Image Restoration with Deep Denoiser Prior", 2021.
_MCMASTER = {15: 34.06, 25: 31.66, 50: 28.51}
_CORNERS: dict[str, list[dict[str, float]]] = {
    "opp11": [{"mu": 1, "beta": 5}, {"mu": 30, "beta": 3}],
    "pdvtv": [{"weight": 0.2}],
    "dvtv": [{"tau": 0.95, "w": 0.3}, {"tau": 1.05, "w": 0.7}],
    "tgv": [{"weight": 0.06325}, {"weight": 0.25}],
}


def _psnr(clean: ob.Image, name: str, problem: ob.Problem, params: dict[str, Any]) -> float:
    return ob.score(clean, solve_with(name, problem, params).image)["psnr"]


def measure(dataset: str) -> None:
    heading("McMaster, unclipped RGB noise", "Native BM3D", "Published")
    for sigma, published in _MCMASTER.items():
        found = [
            _psnr(
                clean,
                "bm3d",
                ob.Problem(ob.add_noise(clean, sigma, seed, "rgb", False), sigma),
                {"engine": "native"},
            )
            for seed, clean in enumerate(images("mcmaster", None))
        ]
        row(f"σ = {sigma}", f"{np.mean(found):.2f} dB", f"{published} dB")

    cases = list(zip(islice(images(dataset, None), 0, None, 25), (20, 40, 60, 80), strict=False))
    heading("Default stop against tolerance 1e-4", "Largest difference in PSNR")
    for name, corners in _CORNERS.items():
        gaps = []
        for clean, sigma in cases:
            problem = ob.Problem(ob.add_noise(clean, sigma), sigma)
            for params in corners:
                long = {**params, "tolerance": 1e-4, "max_iterations": 3000}
                gaps.append(
                    _psnr(clean, name, problem, {**params}) - _psnr(clean, name, problem, long)
                )
        row(f"`{name}`", f"{np.abs(gaps).max():.3f} dB")
