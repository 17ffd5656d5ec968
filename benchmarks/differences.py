"""Print the trials of other readings of the paper in docs/reproduction.md, as a Markdown table."""

import argparse
import math
from collections.abc import Callable
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import opp_bench as ob
from benchmarks.common import heading, row
from benchmarks.readings import bm3d_2007
from opp_bench.errors import InputError
from opp_bench.paper.published import published

SIGMAS = (20, 40, 60, 80)


class Reading(NamedTuple):
    title: str
    column: str
    """The published column that it might explain."""
    method: str | Callable[..., Any]
    changes: dict[str, Any]
    sigmas: tuple[int, ...] = SIGMAS


_CUT_SHORT = {"tau": 0.95, "w": [0.3, 0.5, 0.7], "steps": 100}
_DOUBLED = {"linear": [0.002, 0.5, 5]}
READINGS = [
    Reading("DVTV early stop, 100 steps", "dvtv", "dvtv-early", _CUT_SHORT),
    Reading("TGV, both weights doubled", "tgv", "tgv", {"weight": _DOUBLED}),
    Reading("TGV, α₀ and α₁ swapped", "tgv", "tgv", {"weight": _DOUBLED, "ratio": 0.5}),
    Reading("OPP²ₚ, p = 0.3, 16 iterations", "opp2p p=0.3", "opp2p", {"p": 0.3, "iterations": 16}),
    Reading("OPP²ₚ, p = 0.6, 16 iterations", "opp2p p=0.6", "opp2p", {"p": 0.6, "iterations": 16}),
    Reading("OPP²ₚ, p = 0.9, 16 iterations", "opp2p p=0.9", "opp2p", {"p": 0.9, "iterations": 16}),
    # The package takes seconds for each image, so only where the gap is widest.
    Reading("BM3DS as of 2007", "bm3ds", bm3d_2007, {"scale": math.sqrt(2 / 3)}, (20, 40)),
    Reading("BM3D as of 2007", "bm3d", bm3d_2007, {"scale": 1.0}, (20, 40)),
]


def cells(reading: Reading, dataset: str, limit: int | None) -> list[str]:
    """The mean oracle PSNR at each σ, with its distance from the published one."""
    with TemporaryDirectory() as folder:
        run = ob.run(
            "paper",
            dataset=dataset,
            methods=[reading.method],
            sigmas=reading.sigmas,
            limit=limit,
            set=reading.changes,
            out=folder,
            report=False,
            quiet=True,
        )
    if not run.failures.empty:
        raise InputError(f"{reading.title} failed: {run.failures.status.iloc[0]}")
    keys = ["method", "metric", "sigma"]
    ours = run.summary().set_index(keys)["mean"].sort_index()[run.methods[-1], "psnr"]
    table = published("table1" if "p=" in reading.column else "table2")
    theirs = table.set_index(keys)["mean"].sort_index()[reading.column, "psnr"]
    return [f"{ours[s]:.2f} ({ours[s] - theirs[s]:+.2f})" if s in ours else "" for s in SIGMAS]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.differences", description=__doc__)
    parser.add_argument("--dataset", default="msra-100", help="A data set's name, or a folder.")
    parser.add_argument("--limit", type=int, help="Use only this many images.")
    options = parser.parse_args()
    heading("Reading", *(f"σ = {sigma}" for sigma in SIGMAS))
    try:
        for reading in READINGS:
            row(reading.title, *cells(reading, options.dataset, options.limit))
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    main()
