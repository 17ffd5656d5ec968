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
from opp_bench.cli import images, runs, verdicts, workspace
from opp_bench.errors import InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: list[Callable[..., None]] = [
    *(runs.run, verdicts.judge, verdicts.rank, verdicts.compare),
    *(runs.table, runs.report, runs.verify, runs.export),
    *(images.restore, images.score, images.colourfulness),
    *(workspace.list_all, workspace.fetch, workspace.new, workspace.check),
]
for _command in _COMMANDS:
    app.command(_command.__name__.removesuffix("_all"))(_command)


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
    """Exit with 1 for failed trials or checks, 2 for bad input, and 130 when interrupted."""
    atexit.register(gc.freeze)  # a last collection would take a sixth of a cached run's time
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
