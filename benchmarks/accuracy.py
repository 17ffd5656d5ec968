"""Measure how far the convex methods' PSNR at the default stop is from that of long runs."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

import opp_bench as ob
from benchmarks.common import heading, images, row
from opp_bench.data import datasets
from opp_bench.data.fetch import fetch
from opp_bench.data.pictures import Pair
from opp_bench.experiment.options import configure
from opp_bench.experiment.variants import variants_of
from opp_bench.imaging.arrays import as_image, quantised
from opp_bench.imaging.blocks import central_crop

_SIDE, _LONG_TOLERANCE, _LEAST_LONG_RUN = 96, 1e-9, 1500
_CONVEX = (
    *("tv", "pdvtv", "opp11", "dvtv-true", "tgv", "colour-tgv", "nuclear-tv", "goldluecke-cremers"),
    *("blomgren-chan", "ctv", "stv", "nlstv", "nltv", "hessian-schatten", "directional-tv"),
    "framelet",
)
_PAPERS_SETTINGS: dict[str, list[dict[str, float]]] = {
    "opp11": [{"mu": 1, "beta": 1}, {"mu": 8.25, "beta": 2}, {"mu": 30, "beta": 5}],
    "pdvtv": [{"weight": 0.05}, {"weight": 0.2}],
    "dvtv": [{"tau": 0.95, "w": 0.3}, {"tau": 1.05, "w": 0.7}],
    "dvtv-true": [{"tau": 0.95, "w": 0.3}, {"tau": 1, "w": 0.5}, {"tau": 1.05, "w": 0.7}],
    "tgv": [{"weight": 0.06325}, {"weight": 0.25}],
}


class Case(NamedTuple):
    kind: str
    method: str
    clean: ob.Image
    solve: Callable[..., ob.Solution]
    """It takes the stop's `tolerance` and `max_iterations`, or nothing for the default."""


def _case(kind: str, name: str, clean: ob.Image, problem: ob.Problem, **params: Any) -> Case:
    return Case(kind, name, clean, lambda **stop: ob.solve_with(name, problem, params | stop))


def _papers_grids(dataset: str) -> Iterator[Case]:
    for index, clean in enumerate(islice(images(dataset, None), 5, None, 13)):
        for sigma in ((20, 60), (40, 80))[index % 2]:
            problem = ob.Problem(ob.add_noise(clean, sigma), sigma)
            for name, settings in _PAPERS_SETTINGS.items():
                for params in settings:
                    yield _case("The paper's grids", name, clean, problem, **params)


def _tasks(clean: ob.Image) -> Iterator[tuple[str, ob.Problem]]:
    """Yield a problem of each task, after its name."""
    for sigma, noise in ((15.0, "rgb"), (60.0, "opponent")):
        noisy = ob.add_noise(clean, sigma, noise=noise)
        yield "Denoising", ob.Problem(noisy, sigma, ob.NoiseModel(noise))
    missing, shake = np.random.default_rng(0).random((_SIDE, _SIDE)) < 0.5, ob.motion_kernel(11, 30)
    for name, operator, sigma in (
        ("Inpainting", ob.Mask(missing), 5.0),
        ("Deblurring", ob.Blur(shake), 7.65),
        ("Deblurring", ob.CircularBlur(shake), 2.55),
        ("Demosaicking", ob.Bayer(), 0.0),
        ("Demosaicking", ob.Bayer(), 5.0),
        ("Upscaling", ob.Downscale(2), 0.0),
    ):
        observed = ob.add_noise(operator.apply(clean), sigma, noise="rgb")
        yield name, ob.Problem(observed, sigma, ob.NoiseModel("rgb"), operator)


def _camera_noise() -> Iterator[Case]:
    fetch("polyu")
    for pair in islice(datasets.contents("polyu", None, True).readers.values(), 5, None, 20):
        assert isinstance(pair, Pair)
        clean, noisy = (central_crop(as_image(f()), 2 * _SIDE) for f in (pair.clean, pair.degraded))
        problem = ob.Problem(noisy, 15, ob.NoiseModel("rgb"))
        for name, weight in {"tv": 0.02, "tgv": 0.0166, "colour-tgv": 0.0286}.items():
            yield _case("Camera noise", name, clean, problem, weight=weight)


def _standard_benchmarks() -> Iterator[Case]:
    """Yield problems of the standard benchmarks' kinds, at weights near the leaderboards' best."""
    weighted = "tv", "pdvtv", "nuclear-tv", "tgv", "colour-tgv"
    blurs = [each.degradation for each in variants_of(configure("deblur-levin"))]
    for index, clean in enumerate(images("set3c", None)):
        for degradation in blurs[index::3]:
            blur = degradation.operator_for(clean.shape)
            for sigma, weight in ((2.55, 0.0012), (7.65, 0.005)):
                noisy = ob.add_noise(blur.apply(clean), sigma, noise="rgb", clip=False)
                problem = ob.Problem(noisy, sigma, ob.NoiseModel("rgb", clip=False), blur)
                for name in weighted:
                    yield _case("Set3C, Levin's kernels", name, clean, problem, weight=weight)
    for kind, dataset, operator, weight in (
        ("McMaster, mosaic", "mcmaster", ob.Bayer(), 2e-5),
        ("Set5, upscaling by 3", "set5", ob.Downscale(3), 1e-4),
    ):
        for image in images(dataset, 5):
            clean = central_crop(image, 2 * _SIDE)
            problem = ob.Problem(quantised(operator.apply(clean)), 0, operator=operator)
            yield from (_case(kind, name, clean, problem, weight=weight) for name in weighted)


def _small_balls(clean: ob.Image) -> Iterator[Case]:
    problem = ob.Problem(ob.add_noise(clean, 20), 20)
    for radius in (0.002, 0.02, 0.04):
        solve = partial(ob.solve, problem, ob.norms.l21(ob.Differences(1)), radius=radius)
        yield Case("Small balls", "tv", clean, solve)


def _plain_images() -> Iterator[Case]:
    """Yield a flat image and a faint ramp, whose errors are far below the noise."""
    ramp = np.linspace(0, 1, _SIDE)[:, None, None] * np.ones((_SIDE, 3))
    for clean in (0.5 + 0 * ramp, [0.4, 0.5, 0.55] + 0.1 * ramp):
        for _, problem in _tasks(clean):
            if problem.sigma:  # Without noise, these images are restored exactly.
                for name in ("tv", "opp11", "dvtv-true", "tgv"):
                    yield _case("Plain images", name, clean, problem)


def cases(dataset: str) -> Iterator[Case]:
    """Yield every solve to check. All but those of the paper's grids are on crops."""
    yield from _papers_grids(dataset)
    for image in islice(images(dataset, None), 6, None, 25):
        clean = central_crop(image, _SIDE)
        for kind, problem in _tasks(clean):
            yield from (_case(kind, name, clean, problem) for name in _CONVEX)
        yield from _small_balls(clean)
    yield from _camera_noise()
    yield from _plain_images()
    yield from _standard_benchmarks()


def measure(dataset: str) -> None:
    found: dict[str, list[tuple[float, str, ob.Solution]]] = {}
    for case in cases(dataset):
        quick = case.solve()
        steps = max(6 * (quick.iterations or 0), _LEAST_LONG_RUN)
        long = case.solve(tolerance=_LONG_TOLERANCE, max_iterations=steps)
        first, second = (ob.score(case.clean, each.image)["psnr"] for each in (quick, long))
        found.setdefault(case.kind, []).append((abs(first - second), case.method, quick))
    columns = "Solves", "Median steps", "Most steps", "Unconverged", "Mean dB", "Largest dB"
    heading("The default stop against a long run", *columns)
    for kind, results in found.items():
        steps_taken = [solution.iterations or 0 for *_, solution in results]
        largest, name, _ = max(results, key=lambda each: each[0])
        row(
            kind,
            len(results),
            f"{np.median(steps_taken):.0f}",
            f"{max(steps_taken):,}",
            sum(not solution.converged for *_, solution in results),
            f"{np.mean([gap for gap, *_ in results]):.3f}",
            f"{largest:.3f}, `{name}`",
        )
