"""Putting a run into its folder without losing an earlier one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from opp_bench.errors import InputError
from opp_bench.runs import folder as files
from opp_bench.runs.results import Results


def _loses_scores(earlier: Results, result: Results) -> bool:
    """Whether a finished trial of `earlier` is missing from `result`, or has other scores."""
    columns = [*earlier.identity, *earlier.scores]
    if not set(columns) <= set(result.trials):
        return True
    finished = earlier.trials.loc[earlier.trials.status == "ok", columns]
    found = finished.merge(result.trials[columns], how="left", indicator=True)
    return bool((found["_merge"] == "left_only").any())


def _store(result: Results, earlier: Results | None) -> Results:
    """An exact repeat keeps the folder as it is, with the time that the work really took."""
    if earlier is not None:
        same_code = all(
            earlier.manifest[key] == result.manifest[key] for key in ("methods", "degradation")
        )
        is_alike = earlier.experiment == result.experiment and earlier.scores == result.scores
        unchanged = is_alike and earlier.trials.equals(result.trials)
        if (
            same_code
            and unchanged
            and all((result.folder / n).exists() for n in ("summary.csv", "table.tex"))
        ):
            return replace(earlier, computed=result.computed, cached=result.cached)
        if not same_code or _loses_scores(earlier, result):
            files.keep_earlier(result.folder)
            (result.folder / files.TRACES).unlink(missing_ok=True)
    (result.folder / "report.html").unlink(missing_ok=True)
    (result.folder / "table.tex").unlink(missing_ok=True)
    result.save()
    return result


def record(folder: Path, manifest: files.Manifest, compute: Callable[[], Results]) -> Results:
    """Claim `folder`, and store there what `compute` returns. What that outdates is removed."""
    earlier = None
    with suppress(InputError):
        earlier = Results.load(folder)
    fresh = not (folder / files.MANIFEST).exists()
    if fresh:
        files.write_manifest(folder, manifest)
    try:
        result = compute()
    except BaseException:
        if fresh:  # leave no claim on the folder
            with suppress(OSError):
                (folder / files.MANIFEST).unlink()
                folder.rmdir()
        raise
    return _store(result, earlier)
