"""The known ways in which an earlier run's trials differ from those of the current code.

A run records the *revision* of the solvers for each method, and changed_methods.toml says what each
revision changed. That tells such differences from edits to a run.
"""

import re
import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from opp_bench.metrics.metric import Score
from opp_bench.runs.stored_run import StoredRun

_HISTORY = tomllib.loads(Path(__file__).with_name("changed_methods.toml").read_text("utf-8"))
REVISION: int = max(each["number"] for each in _HISTORY["revision"])
"""The revision of the current solvers."""
_MARGINS_PER_DB, _SHARE_PER_DB = 20, 0.5
"""How far other scores move with 1 dB: in margins of a tie, or as a share of an error's size."""


def release_of(run: StoredRun, method: str = "") -> str | None:
    """Return the version that made a run without checksums (up to 1.0.0), or else None.

    It is also None for a `method` that was added to such a run later.
    """
    is_recent = "checksums" in run.manifest or run.addition_of(method)
    return None if is_recent else str(run.manifest["versions"]["opp-bench"])


def is_first_release(run: StoredRun, method: str = "") -> bool:
    """Tell whether 0.1.0 made the run, or its trials of `method`.

    Its searches, intervals and handling of copies differ.
    """
    return release_of(run, method) == "0.1.0"


def revision_of(run: StoredRun, method: str) -> int:
    """Return the revision of the solvers that made a method's trials."""
    unrecorded = {"0.1.0": 0, None: 2}.get(release_of(run, method), 1)
    entries = run.manifest["methods"]
    return entries[method].get("revision", unrecorded) if method in entries else REVISION


def _largest_since(run: StoredRun, method: str, key: str) -> float:
    later = [each for each in _HISTORY["revision"] if each["number"] > revision_of(run, method)]
    return max((each.get(key, 0) for each in later), default=0)


def _is_ours(run: StoredRun, method: str) -> bool:
    return not run.entries.get(method, {"plug_in": True}).get("plug_in")


def allowed_drift(run: StoredRun, method: str) -> float:
    """Return by how many dB the later revisions may have moved a converged convex solve."""
    return _largest_since(run, method, "drift")


def allowed_rounding(run: StoredRun, method: str) -> float:
    """Return by how many dB they may have moved a method that minimises no stated energy."""
    return _largest_since(run, method, "rounding") if _is_ours(run, method) else 0


def bound_for(score: Score, stored: float, drift: float) -> float:
    """Return how far a stored score may move along with a PSNR that moves by `drift` dB."""
    if score.unit == "dB":
        return drift
    share = 0 if score.higher_is_better else _SHARE_PER_DB * abs(stored)
    return drift * max(_MARGINS_PER_DB * score.margin, share)


def why_unchecked(run: StoredRun, trial: Any, is_convex: bool | None) -> str | None:
    """Return the known reason why the current code need not reproduce a stored trial, or None.

    Args:
        run: The stored run.
        trial: A row of its trials.
        is_convex: Whether all the energies that the trial minimises are convex. It is None if the
            trial minimises no stated energy.
    """
    for change in _HISTORY["change"] if _is_ours(run, trial.method) else ():
        if (
            change["revision"] > revision_of(run, trial.method)
            and change["method"] == run.base_of(trial.method)
            and change.get("task", trial.task) == trial.task
            and re.search(change.get("params", ""), trial.params)
        ):
            return str(change["reason"])
    if is_convex is None or not allowed_drift(run, trial.method):
        return None
    if not (pd.isna(trial.converged) or trial.converged):
        return "the stored solve had not converged, and the solvers take other steps now"
    return None if is_convex else "the energy is not convex, and the solvers take other steps now"
