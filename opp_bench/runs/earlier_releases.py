"""The known ways in which an earlier release's trials differ from those of the current code.

`verify` uses them to tell such differences from edits to a run.
"""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from opp_bench.runs.results import Results

_CHANGES = tomllib.loads(Path(__file__).with_name("changed_methods.toml").read_text("utf-8"))
_DRIFT_IN_DB, _DRIFT_IN_SSIM, _SHARE_OF_CIEDE2000 = 0.1, 0.004, 0.05
"""The tolerances for a run of 0.1.0.

They are about twice the largest differences seen in its published runs and on small images.
"""


def release_of(run: Results, method: str = "") -> str | None:
    """Return the version that made a run without checksums (up to 1.0.0), or else None.

    It is also None for a `method` that was added to such a run later.
    """
    is_recent = "checksums" in run.manifest or run.addition_of(method)
    return None if is_recent else str(run.manifest["versions"]["opp-bench"])


def is_first_release(run: Results, method: str = "") -> bool:
    """Tell whether 0.1.0 made the run, or its trials of `method`.

    Its searches, intervals and handling of copies differ.
    """
    return release_of(run, method) == "0.1.0"


def is_drift(run: Results, stored: pd.Series, now: Mapping[str, Any]) -> bool:
    """Tell whether the scores differ no more than 0.1.0's different stopping rule explains."""
    if not is_first_release(run, stored.method) or pd.isna(stored.iterations):
        return False
    allowed = {"psnr": _DRIFT_IN_DB, "ssim": _DRIFT_IN_SSIM}
    allowed["ciede2000"] = _SHARE_OF_CIEDE2000 * max(stored.ciede2000, 1)
    return all(abs(stored[name] - now[name]) <= most for name, most in allowed.items())


def change_since(run: Results, stored: pd.Series) -> str | None:
    """Return the known reason why a built-in method does not reproduce a stored trial, or None."""
    for change in _CHANGES["change"]:
        if (
            release_of(run, stored.method) in change["releases"]
            and (change["method"], change.get("task", stored.task)) == (stored.method, stored.task)
            and re.search(change.get("params", ""), stored.params)
        ):
            return str(change["reason"])
    return None
