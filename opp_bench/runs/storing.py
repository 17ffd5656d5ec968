"""Writing a run to its folder without losing the results of an earlier one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from opp_bench.errors import InputError
from opp_bench.runs import checksums
from opp_bench.runs import folder as files
from opp_bench.runs.manifest import Manifest
from opp_bench.runs.results import Results


def _loses_scores(earlier: Results, result: Results) -> bool:
    """Tell whether a finished trial of `earlier` is missing from `result`, or has other scores."""
    columns = [*earlier.identity, *earlier.scores]
    if not set(columns) <= set(result.trials):
        return True
    finished = earlier.trials.loc[earlier.trials.status == "ok", columns]
    found = finished.merge(result.trials[columns], how="left", indicator=True)
    return bool((found["_merge"] == "left_only").any())


def _code(manifest: Manifest) -> object:
    # A run that grows changes the first three, and a label changes no result.
    ignored = dict.fromkeys(["reads", "formulas", "warnings", "label"])
    methods = {name: {**entry, **ignored} for name, entry in manifest["methods"].items()}
    return methods, manifest["degradation"]


def _is_repeat(earlier: Results, result: Results) -> bool:
    """Tell whether the folder already holds `result`, undamaged."""
    keys = "experiment", "methods", "degradation", "search", "scenes", "data_notes", "checksums"
    return (
        all(earlier.manifest.get(key) == result.manifest.get(key) for key in keys)
        and earlier.scores == result.scores
        and earlier.trials.equals(result.trials)
        and (result.search_trials is None or result.search_trials.equals(earlier.search_trials))
        and all((result.folder / name).exists() for name in (files.SUMMARY, "table.tex"))
        and not any(checksums.changes(earlier.folder, earlier.manifest))
    )


def _remove_derived(folder: Path, with_traces: bool) -> None:
    """Remove what was made from the earlier trials, but no file that the user has added."""
    figures = [name for name in checksums.listed_in(folder) if name.startswith("figures/")]
    names = [files.REPORT, *files.TABLE_FILES, *figures, *[files.TRACES] * with_traces]
    for name in names:
        (folder / name).unlink(missing_ok=True)
    checksums.record(folder, names)


def _store(result: Results, earlier: Results | None) -> Results:
    """Save `result`, and return it. If it repeats `earlier` exactly, return that and write nothing.

    The folder then keeps the time that the work took when it was not cached.
    """
    if earlier is not None and _is_repeat(earlier, result):
        return replace(earlier, computed=result.computed, cached=result.cached)
    is_other = earlier is not None and (
        _code(earlier.manifest) != _code(result.manifest) or _loses_scores(earlier, result)
    )
    if is_other:
        files.keep_earlier(result.folder)
    _remove_derived(result.folder, with_traces=is_other)
    result.save()
    return result


def record(folder: Path, manifest: Manifest, compute: Callable[[], Results]) -> Results:
    """Reserve `folder`, call `compute`, and store and return the finished run.

    An earlier run's tables and figures are removed if they are out of date. If its code or scores
    differ, its manifest and trials are first copied to `earlier/`.
    """
    earlier = None
    with suppress(InputError):
        earlier = Results.load(folder)
    fresh = not (folder / files.MANIFEST).exists()
    if fresh:
        files.write_manifest(folder, manifest)
    try:
        result = compute()
    except BaseException:
        if fresh:  # free the folder for another run
            with suppress(OSError):
                (folder / files.MANIFEST).unlink()
                folder.rmdir()
        raise
    return _store(result, earlier)
