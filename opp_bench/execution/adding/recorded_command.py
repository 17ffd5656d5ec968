"""Reading options from the command line that a run recorded, and extending that line."""

import shlex
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from opp_bench.options import parsing
from opp_bench.options.of_runs import RUN_OPTIONS
from opp_bench.runs.manifest import Manifest


class RecordedCommand:
    """A manifest's `command`, which has the form `opp-bench run EXPERIMENT FLAGS`."""

    def __init__(self, manifest: Manifest) -> None:
        try:
            words = shlex.split(manifest["command"])
        except ValueError:
            words = []
        self.experiment = words[2] if len(words) > 2 else manifest["experiment"]["name"]
        """The experiment's name or path, as the user gave it."""
        self._flags = words[3:]

    def _values(self, flag: str) -> list[str]:
        return [value for word, value in pairwise(self._flags) if word == flag]

    @property
    def overrides(self) -> dict[str, Any]:
        """The values that `--set` gave."""
        return parsing.assignments(self._values("--set"))

    @property
    def timeout(self) -> float | None:
        return next(map(float, self._values("--timeout")), None)

    def changed(self, options: Mapping[str, Any]) -> str:
        """Return the command line with these options of `run` in place of any that it has."""
        flags = list(self._flags)
        for name, value in options.items():
            option, is_switch = RUN_OPTIONS[name], isinstance(value, bool)
            for flag in [option.flag, *(option.words(False) if is_switch else [])]:
                while flag in flags:
                    place = flags.index(flag)
                    del flags[place : place + (1 if is_switch else 2)]
            flags += option.words(value)
        return shlex.join(["opp-bench", "run", self.experiment, *flags])
