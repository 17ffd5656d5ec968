"""Writing a run to its folder without losing the results of an earlier one."""

import shutil
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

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
        kept = files.keep_earlier(result.folder)
        warnings.warn(
            f"The code or a score has changed; the earlier results are now in {kept}.", stacklevel=2
        )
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


def supersede(earlier: Results, result: Results, keeps_traces: bool) -> Path:
    """Put a grown run in the place of the `earlier` one, and return the folder that keeps that.

    The new files are written aside first, so a full disk or an interruption leaves the run whole.
    """
    folder = earlier.folder
    if files.read_manifest(folder) != earlier.manifest:
        raise InputError(
            f"Another command has changed {folder} meanwhile, so nothing was added. Repeat this "
            "one; its trials come from the cache."
        )
    names = ["trials.csv", "search.csv", files.SUMMARY, files.MANIFEST]
    try:
        with TemporaryDirectory(dir=folder, prefix=".adding-") as aside:
            replace(result, folder=Path(aside)).save()
            kept = files.keep_earlier(folder)
            _remove_derived(folder, with_traces=not keeps_traces)
            for name in names:
                if (new := Path(aside, name)).exists():
                    new.replace(folder / name)
                else:
                    (folder / name).unlink(missing_ok=True)
                (folder / f"{name}.gz").unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Mend that or give --out, and repeat the "
            "command; its trials come from the cache."
        ) from None
    checksums.record(folder, names)
    return kept


def copy_traces(source: Path, folder: Path) -> None:
    """Give the run in `folder` the traces of the run that it grew from, unless it has its own."""
    if (source / files.TRACES).exists() and not (folder / files.TRACES).exists():
        shutil.copyfile(source / files.TRACES, folder / files.TRACES)
        checksums.record(folder, [files.TRACES])
