"""The `opp-bench` command. Commands import what they need when they run, so help is instant."""

import atexit
import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from opp_bench import __version__
from opp_bench.cli import (
    exporting,
    plotting,
    printing,
    restoring,
    runs,
    scoring,
    training,
    verdicts,
    workspace,
)
from opp_bench.errors import InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
EXAMPLES: dict[Callable[..., None], list[str]] = {
    runs.run: [
        "--methods opp11,chroma-blur --sigmas 20,40",
        "--methods tv --sigmas 40 --with results/demo",
    ],
    verdicts.judge: ["tv --against chroma-blur --dataset embedded --sigmas 30"],
    verdicts.rank: ["results/demo"],
    verdicts.compare: ["results/demo opp11 chroma-blur"],
    printing.table: [
        "results/demo --methods chroma-blur,opp11 --no-std --format latex --label tab:main",
        "results/demo --by image --scores psnr",
    ],
    printing.protocol: ["results/demo --format latex"],
    plotting.plot: [
        "results/demo against-sigma sigma.pdf --methods opp11,chroma-blur",
        "results/demo convergence convergence.pdf --methods opp11",
    ],
    plotting.figure: ["results/demo panel.pdf --sigma 40 --width column --errors"],
    runs.report: ["results/demo"],
    runs.verify: ["results/demo --sample 4"],
    exporting.export: [
        "results/demo noisy.png --method noisy --image chelsea.png --sigma 20",
        "results/demo supplement --all --sigma 20",
    ],
    runs.inputs: ["demo inputs --sigmas 25"],
    restoring.restore: ["noisy.png out.png", "out.png large.png --scale 2 --method bicubic"],
    scoring.score: ["out.png noisy.png --scores psnr,ssim"],
    plotting.colourfulness: ["out.png colourfulness.png"],
    workspace.list_all: [""],
    workspace.fetch: ["weizmann --from Weizmann_Seg_DB_1obj.ZIP"],
    workspace.new: ["my-idea", "my-ridges --learned"],
    workspace.check: ["my-idea"],
    training.train: ["my-ridges --dataset embedded --noise rgb --sigmas 15,25 --steps 300"],
}
"""Each command, with the arguments of its examples."""
for _command, _examples in EXAMPLES.items():
    _name = _command.__name__.removesuffix("_all")
    _lines = (f"  opp-bench {_name} {arguments}".rstrip() for arguments in _examples)
    app.command(_name, epilog="\n".join(["\b", "Example:", *_lines]))(_command)


def _version(asked: bool) -> None:
    if asked:
        print(f"opp-bench {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """A benchmark for colour image restoration. Start with: opp-bench run"""


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    """Run the command line.

    The exit status is 1 for failed trials or checks, 2 for bad input, and 130 after an
    interruption.
    """
    atexit.register(gc.freeze)  # collecting garbage at exit would take a sixth of a cached run
    warnings.showwarning = _show_warning
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="opp-bench")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError, MemoryError) as error:
        advice = " Use a smaller image." if isinstance(error, MemoryError) else ""
        print(f"Error: {error}{advice}", file=sys.stderr)
        sys.exit(2)
