"""Exporting all of a run's selected pictures into one folder, with an index of their scores.

The index also holds each file's checksum. That lets an export resume, and tells its own files from
any others, which it never replaces.
"""

import hashlib
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import pandas as pd

from opp_bench.errors import InputError
from opp_bench.execution.batch import OK
from opp_bench.execution.executor import Executor
from opp_bench.execution.repeats import Repeat, Repeats
from opp_bench.execution.replay import Replay, check_not_data, variant_of
from opp_bench.experiment.plan import Plan
from opp_bench.imaging.writing import encode_image, write_file
from opp_bench.report.tables.request import Request, as_list
from opp_bench.runs import folder as files
from opp_bench.runs.lookup import narrowed
from opp_bench.runs.results import Results
from opp_bench.support import escaping
from opp_bench.support.phrases import show
from opp_bench.support.progress import Progress

INDEX, CLEAN = "index.csv", "clean"
_MOST_TRIALS, _MOST_SAMPLES = 32, 2**27
"""The limits on the pictures that are in memory at once, and that an interruption can lose."""
_LONGEST_STEM, _LONGEST_PART = 100, 48
"""The limits in bytes on the parts of a file's name, of which file systems allow 255 in all."""


class Exported(NamedTuple):
    """What an export has done."""

    written: int
    present: int
    """The number of pictures that an earlier export had written."""
    faults: list[str]
    """A sentence for each picture that could not be made."""
    selection: str
    methods: list[str]


def _cut(text: str, size: int) -> str:
    return text.encode(errors="replace")[:size].decode(errors="ignore")


def _plain(text: str) -> str:
    """Return text as a part of a file's name that needs no quoting in a shell or in LaTeX."""
    return _cut(re.sub(r"[^\w.+]+", "-", text).strip("-"), _LONGEST_PART)


def _folded(name: str) -> str:
    """Return a name as a file system sees it that ignores case and the composition of accents."""
    return unicodedata.normalize("NFC", name).casefold()


def _image_parts(names: list[str]) -> dict[str, str]:
    """Return the start of each image's file names: its stem, then its path if stems are shared."""
    stems = {name: PurePosixPath(name).stem for name in names}
    counts = Counter(map(_folded, stems.values()))
    return {
        name: _cut(re.sub(r'[<>:"\\|?*\x00-\x1f]', "-", stem), _LONGEST_STEM)
        + f"_{_plain(name)}" * (counts[_folded(stem)] > 1)
        for name, stem in stems.items()
    }


def _with_files(run: Results, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with a column `file`. A name that two would share gets a digest of each."""
    starts, has_seeds = _image_parts(list(run.manifest["images"])), run.trials.seed.nunique() > 1
    names, identities = [], []
    for row in rows.itertuples():
        noise = [] if row.is_clean else [f"sigma{show(row.sigma)}", f"seed{row.seed}" * has_seeds]
        parts = [starts[row.image], _plain(variant_of(row)), *noise, _plain(row.column)]
        names.append("_".join(filter(None, parts)))
        identities.append(repr((row.image, variant_of(row), noise, row.column)).encode())
    counts = Counter(map(_folded, names))
    marks = [
        f"_{hashlib.sha256(identity).hexdigest()[:8]}" * (counts[_folded(name)] > 1)
        for name, identity in zip(names, identities, strict=True)
    ]
    return rows.assign(file=[f"{name}{mark}.png" for name, mark in zip(names, marks, strict=True)])


def _pictures(run: Results, request: Request) -> pd.DataFrame:
    """Return a row for each picture of the whole run, so that no filter changes a file's name."""
    chosen = run.selected(request.select, request.metric).assign(is_clean=False)
    # A variant may crop the clean image, as enlarging does to a multiple of its scale.
    clean = chosen.drop_duplicates(["image", *run.levels.columns[:-1]])
    clean = clean.assign(is_clean=True, method=CLEAN, column=CLEAN)
    rows = pd.concat([clean, chosen], ignore_index=True)
    order = {name: place for place, name in enumerate(run.manifest["images"])}
    return _with_files(run, rows.sort_values("image", key=lambda n: n.map(order), kind="stable"))


def _filtered(run: Results, rows: pd.DataFrame, place: dict[str, Any]) -> pd.DataFrame:
    """Return the rows of the given method, image, sigma, seed and variant. None means all."""
    given = {name: value for name, value in place.items() if value is not None}
    if "variant" in given and "variant" not in rows:
        raise InputError("This run has no variants. Leave out --variant.")
    if "image" in given:
        given["image"] = run.image_named(given["image"])
    words = given.pop("method", None)
    results = narrowed(rows[~rows.is_clean], given)
    clean = narrowed(rows[rows.is_clean], {n: given[n] for n in {"image", "variant"} & {*given}})
    if words is not None:
        known = {name.lower() for name in run.methods}
        asked = [words] if words.lower() in known else as_list(words) or [words]
        names = [run.method_named(w) for w in asked if w.lower() != CLEAN or CLEAN in known]
        results = results[results.method.isin(names)]
        for name in (name for name in names if name not in set(results.method)):
            raise InputError(f"{name} has no result there. See its status in trials.csv.")
        clean = clean if len(names) < len(asked) else clean[:0]
    return rows[rows.index.isin([*clean.index, *results.index])]


class _Folder:
    """The folder of an export, with the rows of its index by file name."""

    def __init__(self, path: Path) -> None:
        self.path, self.entries = path, dict[str, dict[str, str]]()
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file. With --all, name a folder.")
        if (path / INDEX).exists():
            try:
                table = pd.read_csv(path / INDEX, dtype=str, keep_default_na=False)
            except (OSError, ValueError):
                table = pd.DataFrame()
            if not {"file", "label", "sha256"} <= set(table):
                raise InputError(
                    f"{path / INDEX} is not the index of an export, and is left alone. Choose "
                    "another folder."
                )
            for name in table.columns.intersection(["file", "label", "image", "variant", "method"]):
                table[name] = table[name].map(escaping.uncell)
            self.entries = {row["file"]: row for row in table.to_dict("records")}

    def _is_ours(self, name: str) -> bool:
        """Tell whether the file of this name is as an export wrote it."""
        path, entry = self.path / name, self.entries.get(name)
        return bool(entry and path.is_file() and entry["sha256"] == _sha256(path.read_bytes()))

    def has(self, entry: dict[str, str]) -> bool:
        """Tell whether the picture of this entry is there. If so, take over its label and rule."""
        earlier = self.entries.get(name := entry["file"], {})
        is_same = all(earlier.get(key) == entry[key] for key in ("source", "params", "psnr"))
        if is_there := is_same and self._is_ours(name):
            self.entries[name] = entry | {"sha256": earlier["sha256"]}
        return is_there

    def add(self, entry: dict[str, str], png: bytes) -> None:
        path = self.path / entry["file"]
        if path.exists() and not self._is_ours(entry["file"]) and path.read_bytes() != png:
            raise InputError(
                f"{path} was not written by this export, or has changed since, and is left alone. "
                "Remove it, or choose another folder."
            )
        write_file(path, png)
        self.entries[entry["file"]] = entry | {"sha256": _sha256(png)}

    def save_index(self) -> None:
        rows = [
            entry for name, entry in sorted(self.entries.items()) if (self.path / name).exists()
        ]
        if rows:
            table = pd.DataFrame(rows).fillna("")
            safe = {name: table[name].map(escaping.cell) for name in ("file", "label")}
            write_file(self.path / INDEX, files.as_csv(table.assign(**safe)))


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _entry(run: Results, row: Any, selection: str) -> dict[str, str]:
    """Return a picture's row of the index, but for its checksum."""
    own = {name: str(row[name]) for name in ["sigma", "seed", "params", *run.scores]}
    own = dict.fromkeys(own, "") if row.is_clean else own
    place = {name: row[name] for name in ["file", "image", *run.levels.columns[:-1], "method"]}
    label = CLEAN if row.is_clean else run.label(row.column)
    how = {"selection": "" if row.is_clean else selection}
    return place | {"label": label} | own | how | {"source": run.manifest["images"][row.image][:16]}


def _batches(wanted: list[Repeat]) -> Iterator[list[Repeat]]:
    """Yield the trials in parts whose pictures fit in memory together."""
    batch, samples = list[Repeat](), 0
    for each in wanted:
        size = 3 * math.prod(each[1][0].picture.shape[:2])
        if batch and (len(batch) == _MOST_TRIALS or samples + size > _MOST_SAMPLES):
            yield batch
            batch, samples = [], 0
        batch.append(each)
        samples += size
    yield batch


def _fault(repeats: Repeats, plan: Plan, repeat: Repeat, outcome: Any) -> str:
    """Return why a repeated trial is not the one behind the table's score, or "" if it is."""
    trial, psnr = repeat[0], outcome.scores(["psnr"])[0]
    if outcome.status != OK or psnr is None or outcome.result is None:
        return str(outcome.status)
    if repeats.accepts(plan, repeat, outcome):
        return ""
    cause = repeats.cause(trial, outcome, "so the method or its results have changed")
    return f"it now scores {psnr:.2f} dB, not the run's {trial.psnr:.2f}, {cause}. Repeat the run"


def _made(
    replay: Replay, repeats: Repeats, rows: pd.DataFrame
) -> Iterator[tuple[Any, bytes | str] | None]:
    """Yield each row with its PNG, or with the reason why it has none. None ends each batch."""
    for row in rows[rows.is_clean].itertuples():
        try:
            yield row, encode_image(replay.clean(row.image, variant_of(row)))
        except InputError as error:
            yield row, str(error)
    yield None
    plan, wanted, impossible = replay.plan_again(rows[~rows.is_clean])
    yield from impossible
    encode: Any = encode_image  # a PNG takes far less memory than the floats
    with Executor(plan, cache="bypass", quiet=True) as executor:
        for batch in _batches(wanted):
            executor.restore([request for _, request in batch], encode)
            for repeat in batch:
                trial, (case, (setting,)) = repeat
                outcome = executor.outcomes[case.key][setting.key]
                yield trial, _fault(repeats, plan, repeat, outcome) or outcome.result
            executor.outcomes.clear()
            yield None


def export_all(
    run: Results, out: Path, place: dict[str, Any], request: Request, dataset: str | None = None
) -> Exported:
    """Write the clean, degraded and selected pictures that `out` lacks, and their index.

    A result that no longer has the stored score is left out, and is named among the faults.

    Args:
        run: A finished run.
        out: The folder to write to. It must not be within the data set.
        place: The method, image, sigma, seed and variant to export. None means all.
        request: The selection rule and the score that selects.
        dataset: The folder of the run's images, if they have moved.
    """
    check_not_data(run, out / INDEX, dataset, is_new_refused=True)
    rule, metric, _ = run.resolve(request.select, request.metric, None)
    folder, selection = _Folder(out), f"{rule} selection by {metric}"
    if run.selected(rule, metric).empty:
        raise InputError("No trial of this run has finished. See the status in trials.csv.")
    rows = _filtered(run, _pictures(run, request), place)
    entries = {row.file: _entry(run, row, selection) for _, row in rows.iterrows()}
    missing = rows[[not folder.has(entries[name]) for name in rows.file]]
    faults, repeats = [], Repeats(run)
    try:
        with Progress("Pictures", len(missing)) as progress:
            for made in _made(Replay(run, dataset), repeats, missing) if len(missing) else ():
                if made is None:
                    folder.save_index()
                    continue
                row, content = made
                if isinstance(content, bytes):
                    folder.add(entries[row.file], content)
                else:
                    faults.append(f"{row.file} is left out: {content.rstrip('.')}.")
                progress.advance()
    finally:
        folder.save_index()
    repeats.warn("The pictures")
    counts = len(missing) - len(faults), len(rows) - len(missing)
    return Exported(*counts, faults, selection, list(rows.method.unique()))
