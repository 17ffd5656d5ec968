"""The arguments and flags that several commands share, other than the options of `run`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Experiment = Annotated[str, Argument(help="An experiment's name from `list`, or a TOML file.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A run folder, or a published run's name.")]
Select = Annotated[
    str | None,
    Option(help="The rule that picks parameters: oracle, global or cv. Default: the run's."),
]
Metric = Annotated[
    str | None,
    Option(
        "--select-by",
        "--metric",
        metavar="SCORE",
        help="The score that picks parameters. Default: the run's.",
    ),
]
AllNotes = Annotated[
    bool, Option("--notes", help="Print every warning and note, and not only the most important.")
]
Math = Annotated[
    bool, Option("--math", help="Typeset what stands between $ signs in labels as mathematics.")
]
Moved = Annotated[str | None, Option(help="The folder of the run's images, if they have moved.")]
Shown = Annotated[str | None, Option(help="Show only these, in this order. Default: all.")]
Variant = Annotated[str | None, Option(help="A variant such as scale=2, if the run has several.")]
