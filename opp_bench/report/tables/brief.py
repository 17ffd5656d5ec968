"""The few plain sentences that stand around a table in the terminal, in place of its footnotes."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from opp_bench.metrics.metric import Score
from opp_bench.report.tables.caveats import Gravity, gravest_first
from opp_bench.report.tables.terminal import wrapped
from opp_bench.runs.results import Results
from opp_bench.runs.statistics import FEWEST
from opp_bench.runs.stored_run import ELSEWHERE, TRAINED
from opp_bench.support.phrases import counted

MOST_CAVEATS = 3
"""The number of lines on what could change a result."""


def with_direction(score: Score) -> str:
    """Return a score's label, with an arrow that points to the better values."""
    return f"{score.label} {score.arrow}"


def has_chroma_noise(run: Results) -> bool:
    experiment = run.experiment
    is_added = any(experiment["sigmas"]) and not experiment.get("paired")
    return experiment["noise"] == "opponent" and is_added


def chroma_note(run: Results) -> str:
    """Return the note on opponent noise. It suggests RGB noise unless baselines are stored."""
    advice = "" if run.taken else " --noise rgb gives RGB noise."
    return f"The noise is on chroma only, not on lightness.{advice}"


def setting_lines(run: Results, rule: str, metric: str) -> list[str]:
    """Return what a reader must know of the noise and of the tuning to read the scores."""
    lines = [chroma_note(run)] if has_chroma_noise(run) else []
    if run.experiment.get("declip"):
        lines.append("The clipped samples were estimated before any method saw the images.")
    if run.scenes:
        lines.append("Images of one scene are not independent, so n counts scenes.")
    if run.all_trials.groupby("method").params.nunique().max() > 1:
        label = run.scores[metric].label
        searched = "search" in run.manifest
        effort = f"with up to {run.search_rules['budget']} settings" if searched else "on its grid"
        tuning = {
            "oracle": f"Each method was tuned for {label} on each image, using the clean image.",
            "global": f"Each method was tuned for {label} on the same images that are scored.",
            "cv": f"Each method was tuned {effort}, and scored on other images.",
        }
        lines.append(tuning[rule])
    return lines


def mark_key(run: Results, methods: Iterable[str]) -> list[str]:
    """Return the sentence that explains the marks after these methods' names, if they have any."""
    meanings = {TRAINED: "was trained on these images", ELSEWHERE: "was run by another program"}
    used = "".join(map(run.marks, methods))
    parts = [f"{mark} {meaning}" for mark, meaning in meanings.items() if mark in used]
    return [f"{'; '.join(parts)}."] if parts else []


def too_few_for_verdict(run: Results, count: int) -> str:
    """Return the sentence that says why a run of `count` scenes has no verdict."""
    unit = "scenes" if run.scenes else "images"
    return f"A verdict needs {FEWEST} {unit}, and this run has {count}."


def infinity_key(judged: pd.DataFrame) -> list[str]:
    """Return the sentence that explains an unbounded interval among these verdicts, if any is."""
    is_unbounded = np.isinf(judged[["low", "high"]]).any(axis=1) & np.isfinite(judged.difference)
    text = "∞: too few settings were tried to bound what more tuning could change."
    return [text] if is_unbounded.any() else []


def note_lines(notes: Sequence[str], all_notes: bool, room: int = MOST_CAVEATS) -> list[str]:
    """Return the lines of all the notes, or else of the gravest and then one that counts the rest.

    The short forms take at most `room` lines. Only a warning that a number misleads may take more,
    if it is the first.
    """
    if all_notes:
        return [line for note in notes for line in wrapped(note).splitlines()]
    caveats = {each.brief: each for each in gravest_first(notes)}
    lines: list[str] = []
    for text, caveat in list(caveats.items()):
        more = wrapped(text).splitlines()
        if len(lines) + len(more) > room and (lines or caveat.gravity < Gravity.MISLEADING):
            break
        lines += more
        del caveats[text]
    rest = f"{counted(len(caveats), 'more warning' if lines else 'warning')} and " * bool(caveats)
    return [*lines, f"Add --notes to see {rest}all details."]
