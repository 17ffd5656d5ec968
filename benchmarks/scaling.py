"""Measure time and peak memory per pixel at several sizes, and compare with memory bandwidth."""

import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

import opp_bench as ob
from benchmarks.common import SIGMA, heading, images, noisy_problem, one_core, row, seconds
from benchmarks.energies import ENERGIES
from opp_bench.energy import solver
from opp_bench.solvers import plug_and_play
from opp_bench.solvers.bregman import scheme as bregman

SIZES = ((225, 300), (712, 948), (3000, 4000))
_GRADIENT = ob.Differences(1)
_STATED = {
    "pdvtv": 0.2 * ob.norms.frobenius(_GRADIENT),
    "opp11": ENERGIES["opp11"],
    "nuclear-tv": ENERGIES["nuclear"],
    "tgv": 0.1 * ob.infimal(ob.norms.l21(_GRADIENT), 2 * ob.norms.l21(ob.SymmetrisedDerivative())),
}
# One iteration must read u, g and six duals, and write u and the duals, in float32.
_PDVTV_BYTES = 4 * (12 + 9)


def tiled(image: ob.Image, height: int, width: int) -> ob.Image:
    extra = [(0, max(height - image.shape[0], 0)), (0, max(width - image.shape[1], 0)), (0, 0)]
    return np.pad(image, extra, mode="symmetric")[:height, :width]


def _iteration(name: str, problem: ob.Problem) -> tuple[Callable[[], object], int]:
    """Return a function that runs some iterations, and how many it runs."""
    if name in _STATED:
        step = solver.prepare(problem, _STATED[name])
        return step.advance, step.block
    if name == "pdvtv, deblurring":
        blurred = ob.Problem(problem.observed, SIGMA, operator=ob.Blur(ob.motion_kernel(9, 10)))
        step = solver.prepare(blurred, _STATED["pdvtv"])
        return step.advance, step.block
    penalties = ((2.0, 2.0), (1.0, 1.0))[: int(name[3])]
    return partial(next, bregman.iterates(problem, 30, 0.6, 0.6, penalties, "split")), 1


class _EnoughRoundsError(Exception):
    """This ends a solve of `pnp` early."""


def pnp_round(image: ob.Image) -> str:
    """Return the time per pixel of `pnp`'s second round on a mosaic, and the peak memory by then.

    A whole solve has 16 rounds. The later ones need no more memory, and slightly less time.
    """
    problem, times = ob.Problem(image, 0, operator=ob.Bayer()), []

    def note(iterate: ob.Iterate) -> None:
        times.append(time.perf_counter())
        if iterate.iteration == 2:
            raise _EnoughRoundsError

    tracemalloc.start()
    with suppress(_EnoughRoundsError):
        plug_and_play.solve(problem, lambda z: ob.solve_with("opp-auto", z, {}).image, 1, note)
    peak, pixels = tracemalloc.get_traced_memory()[1], image.size / 3
    tracemalloc.stop()
    return f"{1e9 * (times[-1] - times[-2]) / pixels:,.0f} ns, {peak / pixels:.0f} B"


def measure(dataset: str) -> None:
    clean = next(images(dataset, 1))
    noisy = noisy_problem(clean).observed
    problems = [ob.Problem(tiled(noisy, *size), SIGMA) for size in SIZES]
    heading("Per pixel: one iteration, peak memory", *(f"{w}×{h}" for h, w in SIZES))
    pdvtv = []
    with one_core():
        for name in (*_STATED, "pdvtv, deblurring", "opp1p", "opp2p"):
            _iteration(name, problems[0])[0]()
            cells = []
            for problem in problems:
                pixels = problem.observed.size / 3
                tracemalloc.start()
                call, count = _iteration(name, problem)
                call()
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                pace = 1e9 * seconds(call, 5 if pixels < 1e6 else 1) / count / pixels
                cells.append(f"{pace:.1f} ns, {peak / pixels:.0f} B")
                pdvtv += [pace] * (name == "pdvtv")
                del call
            row(f"`{name}`", *cells)
        pnp_round(clean[:32, :32])
        row("`pnp`, demosaicking", *(pnp_round(tiled(clean, *size)) for size in SIZES))
        source, target = np.ones((2, 2**26), np.float32)
        bandwidth = 2 * source.nbytes / seconds(partial(np.copyto, target, source)) / 1e9
    limit = _PDVTV_BYTES / bandwidth
    print(
        f"\nMemory moves {bandwidth:.0f} GB/s, so a `pdvtv` iteration that streams its "
        f"{_PDVTV_BYTES} B needs {limit:.1f} ns a pixel. "
        f"At 12 megapixels ours takes {pdvtv[-1] / limit:.2f} of that."
    )
