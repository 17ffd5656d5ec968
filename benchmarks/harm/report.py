"""The tables of the benchmark, and a picture of its worst results."""

from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import opp_bench as ob
from benchmarks.common import heading, row
from benchmarks.harm.cases import TASKS, Case, case
from benchmarks.harm.outcomes import Outcome, outcome_of, outcomes_now
from benchmarks.harm.pictures import REPORT
from benchmarks.harm.releases import RELEASES, outcomes_at
from opp_bench.imaging.arrays import as_image
from opp_bench.support.locations import home

CASES, _WORST = 336, 10
Results = dict[Case, dict[str, Outcome]]


def _mean(results: list[dict[str, Outcome]], name: str) -> str:
    is_known = all(name in each for each in results)
    return f"{np.mean([each[name].psnr for each in results]):.2f}" if is_known else ""


def _count(results: list[dict[str, Outcome]], name: str, harmed: bool, warned: bool) -> int:
    states = [(each[name].is_harmed, bool(each[name].warnings)) for each in results]
    return states.count((harmed, warned))


def _by_task(results: Results) -> None:
    names, last = ("plain", *RELEASES, "now"), list(RELEASES)[-1]
    counts = f"Harmed silently, {last}", "Harmed silently", "Harmed, warned", "Good, warned"
    heading("Task", "Cases", *(name.capitalize() for name in names), *counts)
    for task in (*dict.fromkeys(TASKS), "all"):
        some = [each for case, each in results.items() if task in (case.task, "all")]
        now = (
            _count(some, "now", *state) for state in ((True, False), (True, True), (False, True))
        )
        means = (_mean(some, name) for name in names)
        row(task.capitalize(), len(some), *means, _count(some, last, True, False), *now)


def _blind_and_told(results: Results) -> None:
    heading("Exact operator", "Told", "Blind", "Worst loss", "Losses over 2 dB")
    for task in ("deblur", "upscale"):
        some = [each for case, each in results.items() if case.task == task]
        losses = np.array([each["told"].psnr - each["now"].psnr for each in some])
        means = _mean(some, "told"), _mean(some, "now")
        row(task.capitalize(), *means, f"{losses.max():.2f}", (losses > 2).sum())


def _worst(results: Results, sheet: Path) -> None:
    heading("Nearest to harm", "Plain", "Now", "Warning")
    strips = []
    for each in sorted(results, key=lambda each: results[each]["now"].margin)[:_WORST]:
        plain, now = results[each]["plain"], results[each]["now"]
        row(each.title, f"{plain.psnr:.2f}", f"{now.psnr:.2f}", " ".join(now.warnings))
        strips.append(
            np.hstack([as_image(image) for image in (each.clean, plain.image, now.image)])
        )
    width = max(strip.shape[1] for strip in strips)
    padded = [np.pad(strip, [(0, 4), (0, width - strip.shape[1]), (0, 0)]) for strip in strips]
    ob.write_image(sheet, np.vstack(padded))
    print(f"\nTheir clean, plain and restored pictures are in {sheet}.")


def results_of(cases: list[Case]) -> Results:
    results = dict(zip(cases, Parallel(-1)(map(delayed(outcomes_now), cases)), strict=True))
    for release in RELEASES:
        for each, found in outcomes_at(release, cases).items():
            results[each][release] = outcome_of(each, results[each]["plain"].image, *found)
    return results


def measure(dataset: str) -> None:
    results = results_of([case(index, REPORT) for index in range(CASES)])
    _by_task(results)
    _blind_and_told(results)
    _worst(results, home() / "harm" / "worst.png")
