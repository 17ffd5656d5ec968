"""Single solves beside those of release 1.0.0. The two take turns, each in a process of its own.

The settings are those that the published runs chose, where they have the method.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import opp_bench as ob
from benchmarks.checkouts import RELEASE, ROOT, released
from benchmarks.common import SIGMA, heading, images, ms, row
from benchmarks.solves import BALL, Solve, operator_of
from opp_bench.data import datasets
from opp_bench.data.fetch import fetch
from opp_bench.data.pictures import Pair
from opp_bench.experiment.options import configure
from opp_bench.experiment.variants import variants_of
from opp_bench.imaging.arrays import as_image, quantised
from opp_bench.tracking.environment import worker_environment

_MOST_TURNS, _SECONDS_OF_A_RACE = 9, 2
_WARM_UP_SIDE = 48

Side = Callable[..., Any]


class Race(NamedTuple):
    title: str
    clean: ob.Image
    job: Solve
    border: int = 0
    released_params: dict[str, Any] | None = None
    """The parameters that only the release gets."""


@contextmanager
def _served(checkout: Path) -> Iterator[Side]:
    """Yield a function that runs a `Solve` with that checkout, in a process like a run's worker."""
    command = [sys.executable, "-m", "benchmarks.solves"]
    variables = worker_environment() | {"PYTHONPATH": str(checkout)}
    options: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=checkout, env=variables, **options) as process:
        pipes: Any = process

        def ask(*request: Any) -> Any:
            pickle.dump(request, pipes.stdin)
            pipes.stdin.flush()
            return pickle.load(pipes.stdout) if request else None

        yield ask
        ask()


def _demosaicking() -> Iterator[Race]:
    clean, operator = next(images("mcmaster", 1)), ("Bayer", "rggb")
    problem: Any = operator_of(operator).apply(clean), 0, "rgb", True, operator
    yield Race(
        "`dvtv`, demosaicking", clean, Solve("dvtv", {"tau": 0.103, "w": 0.676}, *problem), 10
    )
    yield Race("`pnp`, demosaicking", clean, Solve("pnp", {}, *problem), 10)


def _upscaling() -> Iterator[Race]:
    clean, operator = list(images("set5", 2))[1], ("Downscale", 3)
    clean = clean[: clean.shape[0] // 3 * 3, : clean.shape[1] // 3 * 3]
    problem: Any = quantised(operator_of(operator).apply(clean)), 0, "rgb", True, operator
    settings: dict[str, dict[str, Any]] = {
        "tv": {"weight": 8.13e-5},
        "pdvtv": {"weight": 5.07e-5},
        "nuclear-tv": {"weight": 9.62e-5},
        "tgv": {"weight": 1.07e-4},
        "opp11": {"mu": 96300, "alpha": 8.46, "beta": 1},
    }
    for name, params in settings.items():
        yield Race(f"`{name}`, upscaling by 3", clean, Solve(name, params, *problem), 3)


def _deblurring() -> Iterator[Race]:
    clean = next(images("set3c", 1))
    variant = variants_of(configure("deblur-levin"))[0]
    blur: Any = variant.degradation.operator_for(clean.shape)
    observed = ob.add_noise(blur.apply(clean), 2.55, noise="rgb", clip=False)
    problem: Any = observed, 2.55, "rgb", False, ("CircularBlur", np.array(blur.kernel))
    for name, params in {"opp1p": {"mu": 1760.0, "p": 1.203}, "opp2p": {"mu": 1760.0}}.items():
        yield Race(f"`{name}`, deblurring", clean, Solve(name, params, *problem))


def _camera_noise() -> Iterator[Race]:
    fetch("polyu")
    pair = next(iter(datasets.contents("polyu", 1, True).readers.values()))
    assert isinstance(pair, Pair)
    clean, noisy = as_image(pair.clean()), as_image(pair.degraded())
    for name, weight in {"tgv": 0.01659, "colour-tgv": 0.0286}.items():
        job = Solve(name, {"weight": weight}, noisy, 15, "rgb")
        title = f"`{name}`, camera noise (1.0.0 is capped)"
        yield Race(title, clean, job, released_params={"max_iterations": 1000})


def _denoising(clean: ob.Image) -> Iterator[Race]:
    job = Solve(BALL, {"radius": 0.02}, ob.add_noise(clean, 20), 20)
    yield Race("TV in a ball of radius 0.02, σ = 20", clean, job)
    settings: dict[str, dict[str, Any]] = {
        "opp": {"alpha": 0.04, "beta": 0.04},
        "sapiro-ringach": {},
        "dvtv-early": {},
        "tv": {},
        "pdvtv": {},
        "opp11": {"mu": 22.75, "beta": 3},
        "dvtv-true": {},
        "tgv": {},
        "bm3d": {"engine": "native"},
    }
    noisy = ob.add_noise(clean, SIGMA)
    for name, params in settings.items():
        yield Race(f"`{name}`, σ = {SIGMA}", clean, Solve(name, params, noisy, SIGMA))


def races(dataset: str) -> list[Race]:
    """Return every solve to time. Plain denoising is on the first image of `dataset`."""
    others = *_demosaicking(), *_upscaling(), *_deblurring(), *_camera_noise()
    return [*others, *_denoising(next(images(dataset, 1)))]


def _cells(race: Race, answers: list[Any]) -> list[str]:
    image, _, steps, converged = answers[0]
    inner = np.s_[race.border : -race.border or None, race.border : -race.border or None]
    psnr = ob.score(race.clean[inner], image[inner])["psnr"]
    outcome = "–" if steps is None else f"{steps:,}{'' if converged else ', unconverged'}"
    return [ms(min(each[1] for each in answers)), outcome, f"{psnr:.3f}"]


def _run(then: Side, now: Side, race: Race) -> None:
    job = race.job
    old = job._replace(params=job.params | (race.released_params or {}))
    for side, each in ((then, old), (now, job)):  # this compiles, or loads what is compiled
        side(*each._replace(observed=job.observed[:_WARM_UP_SIDE, :_WARM_UP_SIDE]))
    # Today's code may still compile for the full size, so it always gets a second turn.
    before: list[Any] = []
    after = [now(*job)]
    while len(before) < _MOST_TURNS:
        before.append(then(*old))
        after.append(now(*job))
        if sum(each[1] for each in before + after) > _SECONDS_OF_A_RACE:
            break
    ratio = min(each[1] for each in before) / min(each[1] for each in after)
    size = "{1}×{0}".format(*race.clean.shape)
    row(race.title, size, *_cells(race, before), *_cells(race, after), f"{ratio:.2f}×")


def measure(dataset: str) -> None:
    every = races(dataset)
    with _served(released()) as then, _served(ROOT) as now:
        heading("One solve", "Size", RELEASE, "Steps", "PSNR", "Now", "Steps", "PSNR", "Faster by")
        for race in every:
            _run(then, now, race)
