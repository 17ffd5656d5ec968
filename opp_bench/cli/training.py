"""The command that trains a learned regularizer."""

import shlex
import sys
from typing import Annotated, Any

import typer

from opp_bench.cli.flags import flags
from opp_bench.options.of_training import TRAIN_OPTIONS


@flags(TRAIN_OPTIONS)
def train(
    method: Annotated[str, typer.Argument(help="A regularizer that has ob.Learned parameters.")],
    **options: Any,
) -> None:
    """Learn a regularizer's parameters from clean images, and write its weights file.

    An interrupted training resumes when the same command is given again.
    """
    try:
        from opp_bench import api

        print(api.train(method, **options))
    except KeyboardInterrupt:
        command = shlex.join(["opp-bench", *(w for w in sys.argv[1:] if w != "--force")])
        print(f"\nStopped. To resume, run it again:\n  {command}", file=sys.stderr)
        raise typer.Exit(130) from None
