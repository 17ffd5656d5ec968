"""The curves of a training that is under way, kept apart from those of the last finished one."""

import time

import pandas as pd

from opp_bench.imaging.writing import write_file
from opp_bench.training import figures
from opp_bench.training.places import PICTURE_SO_FAR, TABLE_SO_FAR
from opp_bench.training.plan import Plan
from opp_bench.training.state import State

_SECONDS_PER_PICTURE = 30
"""Drawing takes up to a second, so the picture is renewed no more often than this."""


class RunningCurves:
    """The table and the picture of a training's validations so far."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._drawn = plan, time.monotonic()
        self._table = plan.places.folder / TABLE_SO_FAR
        self._picture = plan.places.folder / PICTURE_SO_FAR

    def write(self, state: State) -> None:
        """Write the table, and also the picture if that is due."""
        write_file(self._table, pd.DataFrame(state.rows).to_csv(index=False))
        if state.step and time.monotonic() - self._drawn >= _SECONDS_PER_PICTURE:
            write_file(self._picture, figures.curves(self._plan, state))
            self._drawn = time.monotonic()

    def remove(self) -> None:
        for path in (self._table, self._picture):
            path.unlink(missing_ok=True)
