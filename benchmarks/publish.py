"""Make results/published with the public commands, in a cache of its own that starts empty.

Repeat the command to resume. Images and weights come from your usual cache, so `fetch` them first.
"""

import argparse
import gzip
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from opp_bench.runs import checksums
from opp_bench.runs.results import Results
from opp_bench.support.locations import home
from opp_bench.tracking.provenance import commit

ROOT = Path(__file__).resolve().parent.parent
_BOARDS = ["gaussian", "gaussian-grey", "camera", "demosaic", "upscale-weizmann", "deblur-weizmann"]
RUNS = {
    "synthetic": "synthetic",
    "inpaint": "inpaint",
    "deblur": "deblur",
    "paper-p": "paper-p",
    "paper-p-msra": "paper-p --dataset msra-100",
    "opp-auto-told": "paper --methods opp-auto",
    "opp-auto": "paper --methods opp-auto --set blind=true",
    "fair": "fair",
    "fair-unclipped": "fair --sigmas 20,80 --no-clip",
    "fair-clipped": "fair --sigmas 20,80 --methods opp-auto,bm3d-opp --no-declip",
    "fair-embedded": "fair --dataset embedded --sigmas 30",
    **{f"fair-{each}": f"fair-{each}" for each in [*_BOARDS, "upscale", "deblur-levin"]},
    "fair-gaussian-tdv": "fair-gaussian --methods tdv --sigmas 25 --with fair-gaussian",
    "gaussian": "gaussian",
    "gaussian-mcmaster": "gaussian --dataset mcmaster",
    "gaussian-grey": "gaussian-grey",
    "paper-native": "paper --set engine=native",
    "paper-msra": "paper --dataset msra-100 --set engine=native",
    # Last, since the authors' BM3D takes longest.
    "paper": "paper",
}
"""What follows `opp-bench run`, by the name of the published run."""
FIGURES = {
    "synthetic": ["colourfulness", "convergence", "discs", "methods"],
    "inpaint": ["methods"],
    "deblur": ["methods"],
}
"""Only these runs' images are ours to show."""
_SHARED = ["datasets", "weights", "compiled"]
"""The folders of the usual cache that hold no trials."""
_KEPT = ["manifest.json", "summary.csv", "table.md", "table.tex", "published.md", "claims.md"]


def compute(name: str, work: Path, arguments: list[str] | None = None) -> Path:
    """Run the command of a published run, or `run` with these arguments, and return its folder.

    It runs in an empty folder, where no plug-in or experiment of the user's can take part.
    """
    (place := work / "runs" / name).mkdir(parents=True, exist_ok=True)
    words = ["run", *(arguments or shlex.split(RUNS[name]))]
    words += [] if name in FIGURES else ["--no-report"]
    print(f"{name}: opp-bench {shlex.join(words)}", flush=True)
    environment = os.environ | {"OPP_BENCH_HOME": str(work / "home")}
    command = [sys.executable, "-m", "opp_bench", *words]
    done = subprocess.run(command, cwd=place, env=environment, check=True, stdout=subprocess.PIPE)
    # Each form of the experiment has a folder of its own, and the command names this one's.
    named = done.stdout.rpartition(b"Results: ")[2].decode().strip()
    return place / named.removesuffix("report.html")


def extend(published: Path, methods: str, work: Path) -> Path:
    """Return a copy of a published run with these methods solved, and all its other trials kept."""
    shutil.rmtree(copy := work / "runs" / published.name / "extended", ignore_errors=True)
    shutil.copytree(published, copy)
    # `--force` bypasses the cache, so a method that is only added goes without it, and can resume.
    is_present = {*methods.split(",")} & {*Results.load(copy).methods}
    arguments = [str(copy), "--methods", methods, *["--force"] * bool(is_present)]
    return compute(published.name, work, arguments)


def install(run: Path, target: Path) -> None:
    """Replace `target` by the files of `run` that are worth their size."""
    shutil.rmtree(staged := run.parent / "staged", ignore_errors=True)
    figures = [f"figures/{each}.png" for each in FIGURES.get(target.name, [])]
    for file in [*_KEPT, *figures, "trials.csv", "search.csv"]:
        if not (run / file).exists():
            continue
        (staged / file).parent.mkdir(parents=True, exist_ok=True)
        content = (run / file).read_bytes()
        if file in ("trials.csv", "search.csv"):
            file, content = f"{file}.gz", gzip.compress(content, mtime=0)
        (staged / file).write_bytes(content)
    checksums.record(staged, [*_KEPT, *figures, *checksums.PRIMARY])
    shutil.rmtree(target, ignore_errors=True)
    shutil.move(staged, target)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.publish", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"Default: all of {', '.join(RUNS)}.")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "publish", help="Its cache.")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "published")
    parser.add_argument(
        "--methods",
        help="Solve only these, such as tv,my-idea, and keep the other trials of each named run.",
    )
    options = parser.parse_args()
    if options.methods and not options.names:
        parser.error("--methods needs the names of the runs that are to get them")
    if unknown := set(options.names) - set(RUNS):
        parser.error(f"unknown run: {', '.join(unknown)}. The runs are {', '.join(RUNS)}")
    if (commit() or "+").count("+"):
        parser.error("a manifest must name its commit. Use a clone, and commit your edits")
    work = options.work.resolve()
    for folder in (work / "home", options.out):
        folder.mkdir(parents=True, exist_ok=True)
    for shared in _SHARED:
        (home() / shared).mkdir(parents=True, exist_ok=True)
        (link := work / "home" / shared).unlink(missing_ok=True)
        link.symlink_to(home() / shared)
    try:
        for name in options.names or RUNS:
            target = options.out.resolve() / name
            run = extend(target, options.methods, work) if options.methods else compute(name, work)
            install(run, target)
    except subprocess.CalledProcessError:
        parser.exit(1, f"{name} failed, and is not published. Its folder is in {work / 'runs'}.\n")
    except KeyboardInterrupt:
        parser.exit(130)


if __name__ == "__main__":
    main()
