"""Measure the recent baselines and a wide bank of filters: speed, compilation and memory."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import opp_bench as ob
from benchmarks.common import SIGMA, heading, images, ms, noisy_problem, one_core, row, seconds
from benchmarks.scaling import SIZES, tiled
from opp_bench.energy import solver
from opp_bench.energy.algorithms.linearisation import Linearisation
from opp_bench.energy.backends.compiled.backend import CompiledBackend
from opp_bench.kernels.jit import kernel
from opp_bench.kernels.machine_code import lanes
from opp_bench.kernels.simd import LANES, splat, total
from opp_bench.plugins.registry import method_named

CONVEX = ("ctv", "stv", "nlstv", "nltv", "hessian-schatten", "directional-tv", "framelet")
_FIRST_SOLVE = """
import time, numpy as np, opp_bench as ob
taps = np.random.default_rng(0).normal(0, 0.02, ({count}, {side}, {side}, 3))
problem = ob.Problem(np.random.default_rng(1).random((128, 128, 3)), 25)
start = time.perf_counter()
solution = ob.solve(problem, 0.01 * ob.norms.huber(ob.Filters(taps), 0.01, per="entry"))
print(time.perf_counter() - start, solution.iterations)
"""
_TAPS = np.random.default_rng(0).normal(0, 0.02, (64, 7, 7, 3))
_BANK = 0.01 * ob.norms.huber(ob.Filters(_TAPS), 0.01, per="entry")


def _stated(name: str, problem: ob.Problem) -> Any:
    return _BANK if name == "bank" else method_named(name).regularizer(problem, {})


def _in_turns(works: dict[Any, Callable[[], object]], turns: int) -> dict[Any, float]:
    """Return the shortest time of each. They take turns, since a shared machine's pace drifts."""
    timings = [{key: seconds(work, 1) for key, work in works.items()} for _ in range(turns + 1)]
    return {key: min(each[key] for each in timings[1:]) for key in works}


def _against_numpy(problem: ob.Problem) -> None:
    pixels, energies = (
        problem.observed.size / 3,
        {n: _stated(n, problem) for n in ("nuclear-tv", *CONVEX)},
    )
    heading("One step", "Compiled, per pixel", "NumPy", "Faster by", "Steps of `nuclear-tv`")
    plain = solver.prepare(problem, energies["nuclear-tv"])
    for name, energy in energies.items():
        fast, slow = (solver.prepare(problem, energy, compiled=c) for c in (True, False))
        # Each is timed several times in a row, as in a solve, where it has the cache to itself.
        best = dict.fromkeys((plain, fast, slow), np.inf)
        for _ in range(8):
            for step in best:
                best[step] = min(best[step], seconds(step.advance, 1 if step is slow else 4))
        paces = (f"{1e9 * best[step] / step.block / pixels:,.1f} ns" for step in (fast, slow))
        row(
            f"`{name}`",
            *paces,
            f"{best[slow] / best[fast]:.1f}×",
            f"{best[fast] / best[plain]:.1f}",
        )


@kernel
def _multiply_and_add(rounds: int, factor: float, has_32_registers: bool) -> float:
    """Do 12 independent vector multiply-adds in each round, enough to keep a core busy."""
    a, b, c, d, e, f = splat(0.0), splat(1.0), splat(2.0), splat(3.0), splat(4.0), splat(5.0)
    g, h, i, j, k, m = splat(6.0), splat(7.0), splat(8.0), splat(9.0), splat(10.0), splat(11.0)
    x = splat(factor)
    for _ in range(0 if has_32_registers else 2 * rounds):  # Six vectors fill 12 of AVX2's 16.
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
    for _ in range(rounds if has_32_registers else 0):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
        g, h, i, j, k, m = g * x + x, h * x + x, i * x + x, j * x + x, k * x + x, m * x + x
    return total(a + b + c + d + e + f + g + h + i + j + k + m)


def _convolutions(problem: ob.Problem) -> dict[str, Callable[[], object]]:
    """Return PyTorch's filtering and its transpose, with no penalty, in both memory layouts."""
    try:
        import torch
    except ImportError:
        return {}
    torch.set_num_threads(1)

    def both(image: Any, taps: Any) -> None:
        responses = torch.nn.functional.conv2d(image, taps, padding=3)
        torch.nn.functional.conv_transpose2d(responses, taps, padding=3)

    pair = [torch.tensor(x.transpose(0, 3, 1, 2)).float() for x in (problem.observed[None], _TAPS)]
    layouts = {"planar": torch.contiguous_format, "channels last": torch.channels_last}
    return {
        f"PyTorch, {name}": partial(both, *(x.contiguous(memory_format=layout) for x in pair))
        for name, layout in layouts.items()
    }


def _wide_bank(problem: ob.Problem) -> None:
    terms, rounds = Linearisation(_BANK.terms, problem.shape, CompiledBackend), 2_000_000
    step = solver.prepare(problem, 10 * _BANK)
    for _ in range(5):  # This fills its memory.
        step.advance()
    ours = {
        "Filters, penalty and adjoint": partial(terms.at, problem.observed.astype(np.float32)),
        "A whole quasi-Newton iteration": step.advance,
    }
    best = _in_turns(
        ours
        | _convolutions(problem)
        | {"peak": partial(_multiply_and_add, rounds, 0.5, lanes() == 16)},
        15,
    )
    peak = 2 * 12 * LANES * rounds / best.pop("peak")
    flops = 4 * _TAPS.size * problem.observed.size / 3
    rival = min((value for key, value in best.items() if key not in ours), default=np.nan)
    heading(
        "64 filters of 7×7×3",
        "Time",
        "Against PyTorch's best",
        f"Share of the peak, {peak / 1e9:.0f} GFLOP/s",
    )
    for name, duration in best.items():
        row(name, ms(duration), f"{rival / duration:.2f}×", f"{flops / duration / peak:.0%}")
    heading("First solve on 128×128, with nothing compiled", "Time", "Iterations")
    for count, side in ((64, 7), (80, 9)):
        with tempfile.TemporaryDirectory() as empty:
            command = [sys.executable, "-c", _FIRST_SOLVE.format(count=count, side=side)]
            variables = os.environ | {"OPP_BENCH_HOME": empty, "NUMBA_CACHE_DIR": empty}
            done = subprocess.run(command, env=variables, capture_output=True, check=True)
        first, iterations = done.stdout.split()
        row(f"{count} filters of {side}×{side}×3", f"{float(first):.1f} s", int(iterations))


def _sizes(noisy: ob.Image) -> None:
    heading("Per pixel: one iteration, peak memory", *(f"{w}×{h}" for h, w in SIZES))
    for name in ("stv", "nltv", "nlstv", "directional-tv", "bank"):
        cells = []
        for height, width in SIZES:
            problem = ob.Problem(tiled(noisy, height, width), SIGMA)
            tracemalloc.start()
            step = solver.prepare(problem, _stated(name, problem))
            for _ in range(8 // step.block):  # The quasi-Newton method fills its memory.
                step.advance()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            pace = seconds(step.advance, 3 if width < 1000 else 1) / step.block
            cells.append(f"{1e9 * pace / height / width:.0f} ns, {peak / height / width:.0f} B")
            del step
        row("64 filters of 7×7×3" if name == "bank" else f"`{name}`", *cells)


def measure(dataset: str) -> None:
    problem = noisy_problem(next(images(dataset, 1)))
    with one_core():
        _against_numpy(problem)
        _wide_bank(problem)
        _sizes(problem.observed)
