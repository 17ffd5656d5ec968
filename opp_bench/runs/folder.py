"""Choosing a run's folder, and reading and writing its files."""

import csv
import json
import re
import shutil
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from opp_bench.errors import InputError, suggest
from opp_bench.imaging.writing import PARTIAL_SUFFIX, write_file
from opp_bench.metrics.metric import Score
from opp_bench.metrics.standard import STANDARD
from opp_bench.runs import checksums
from opp_bench.runs.manifest import Manifest
from opp_bench.support import escaping
from opp_bench.support.locations import published_runs
from opp_bench.support.phrases import listed

FORMAT = 1
MANIFEST = "manifest.json"
TRACES = "traces.csv"
SUMMARY = "summary.csv"
REPORT = "report.html"
TABLE_FILES = (
    *(f"table.{suffix}" for suffix in ("tex", "md", "txt", "csv", "bib")),
    *("published.md", "published.csv", "claims.md"),
)
TRIAL_COLUMNS: dict[str, Any] = {
    "dataset": str,
    "image": str,
    "task": str,
    "sigma": float,
    "seed": "int64",
    "method": str,
    "params": str,
    "psnr": float,
    "ssim": float,
    "ciede2000": float,
    "iterations": "Int64",
    "seconds": float,
    "status": str,
    "converged": "boolean",
}
_TEXT_COLUMNS = ("dataset", "image", "variant", "method", "status")
_ALWAYS_PRESENT = {"format", "experiment", "images", "methods", "complete", "command"}
_STRING_OR_INFINITY = r'("(?:[^"\\]|\\.)*")|Infinity'


def locate(folder: Path) -> Path:
    """Return `folder`, or the folder of the published run of that name if `folder` holds no run."""
    known = published_runs()
    if (name := str(folder).lower()) in known and not (folder / MANIFEST).exists():
        return known[name]
    if not folder.exists():
        beside = [str(path.parent) for path in folder.parent.glob(f"*/{MANIFEST}")]
        choices = suggest(str(folder), beside) if beside else suggest(folder.name, known)
        raise InputError(f"{folder} is not a run folder, nor a published run. {choices}")
    if not (folder / MANIFEST).exists() and (inside := sorted(folder.glob(f"*/{MANIFEST}"))):
        runs = listed((path.parent for path in inside), 8)
        raise InputError(f"{folder} is not a run folder, but holds some. Name one of: {runs}.")
    return folder


def read_manifest(folder: Path) -> Manifest:
    """Return the content of a run's manifest.json, and refuse a damaged or foreign one."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{folder} is not a run folder: {MANIFEST}: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{path} is damaged. Repeat the run with another --out.") from None
    version = manifest.get("format") if isinstance(manifest, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{folder} has run format {version}; this opp-bench reads up to {FORMAT}. Upgrade it."
        )
    if version != FORMAT or not manifest.keys() >= _ALWAYS_PRESENT:
        raise InputError(f"{path} is not the manifest of an opp-bench run. Check the path.")
    return manifest


def write_manifest(folder: Path, manifest: Manifest) -> None:
    # JSON has no word for infinity, but every parser reads a number this large as one.
    text = re.sub(_STRING_OR_INFINITY, lambda m: m[1] or "1e999", json.dumps(manifest, indent=1))
    write_file(folder / MANIFEST, text + "\n")


def _converted_text(table: pd.DataFrame, convert: Callable[[str], str]) -> dict[str, pd.Series]:
    """Return the table's columns of names, with `convert` called once for each distinct value."""
    names = table.columns.intersection(_TEXT_COLUMNS)
    return {n: table[n].map({text: convert(text) for text in table[n].unique()}) for n in names}


def as_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV text, escaped so that a spreadsheet takes no name for a formula."""
    safe = _converted_text(table, escaping.cell)
    # Some spreadsheets split at semicolons or tabs, so a ";=" inside a name needs quotes too.
    risky = any(";" in text or "\t" in text for column in safe.values() for text in column.unique())
    quoting = csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
    with np.printoptions(legacy=False):  # importing colour-science cuts floats to 12 digits
        return table.assign(**safe).to_csv(index=False, lineterminator="\n", quoting=quoting)


def scores_of(manifest: Manifest) -> dict[str, Score]:
    """Return the scores that a run's trials have, by name: the standard three, then any others."""
    return STANDARD | {
        name: Score(name, **each) for name, each in manifest.get("scores", {}).items()
    }


def trial_columns(manifest: Manifest) -> dict[str, Any]:
    """Return the columns of a run's trials.csv with their types.

    `variant` and further scores are included only if the run has them.
    """
    columns: dict[str, Any] = {}
    for name, kind in TRIAL_COLUMNS.items():
        columns |= {"variant": str} if name == "sigma" and "variants" in manifest else {}
        columns |= dict.fromkeys(scores_of(manifest), float) if name == "psnr" else {name: kind}
    return columns


def read_trials(folder: Path, name: str, manifest: Manifest) -> pd.DataFrame:
    """Return the table of trials in the run's file `name`, or in its gzipped copy."""
    path = folder / name if (folder / name).exists() else folder / f"{name}.gz"
    columns = trial_columns(manifest)
    numbers = {column: ["", "nan"] for column, kind in columns.items() if kind is not str}
    try:
        # pandas 2 can parse a float's last bit wrongly, and a σ must equal the manifest's exactly.
        floats = [column for column, kind in columns.items() if kind is float]
        kinds = columns | dict.fromkeys(floats, object)
        table = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=numbers)
        table = table.assign(**{name: table[name].to_numpy().astype(float) for name in floats})
        if "converged" not in table:
            table["converged"] = pd.array([True] * len(table), "boolean")
        table = table[[*columns, *({"fold"} & set(table))]]
        if table.status.isna().any() or (table.status == "").any():
            raise ValueError("a row is cut short")
    except (OSError, ValueError, KeyError, EOFError, TypeError) as error:
        raise InputError(
            f"{folder / name} is missing or damaged ({' '.join(str(error).split())[:200]}). "
            "Repeat the run; its trials come from the cache."
        ) from None
    return _with_own_text(table)


def _with_own_text(table: pd.DataFrame) -> pd.DataFrame:
    """Undo the escaping of `as_csv`."""
    return table.assign(**_converted_text(table, escaping.uncell))


def read_traces(folder: Path) -> pd.DataFrame:
    """Return the table in a run's traces.csv."""
    kinds = TRIAL_COLUMNS | {"variant": str}
    optional = ["energy", "psnr", "reference", "reference_error", "reference_iterations"]
    options: dict[str, Any] = {"keep_default_na": False, "na_values": dict.fromkeys(optional, "")}
    try:
        return _with_own_text(pd.read_csv(folder / TRACES, dtype=kinds, **options))
    except (OSError, ValueError):
        raise InputError(
            f"{folder / TRACES} is missing or damaged. Repeat the run with --trace."
        ) from None


def _run_identity(manifest: Manifest) -> object:
    """Return what two runs must share for the later one to replace the earlier in its folder."""
    cosmetic = dict.fromkeys(["name", "description", "dataset", "margins", "scores"])
    bases = {name: each["method"] for name, each in manifest["methods"].items() if "method" in each}
    return manifest["experiment"] | cosmetic, manifest["images"], bases


def _obstacle(folder: Path, manifest: Manifest) -> str | None:
    """Return why the run cannot be written to `folder`, or None if it can."""
    if not folder.exists():
        return None
    if not folder.is_dir():
        return "is a file"
    if not (folder / MANIFEST).exists():
        ignored = (PARTIAL_SUFFIX, ".DS_Store", ".gitkeep")
        foreign = any(not path.name.endswith(ignored) for path in folder.iterdir())
        return "holds other files" if foreign else None
    try:
        is_same_run = _run_identity(read_manifest(folder)) == _run_identity(manifest)
        return None if is_same_run else "holds another run"
    except InputError:
        return f"holds a {MANIFEST} that is damaged, foreign or of a later format"


def choose_folder(out: Path | None, manifest: Manifest) -> Path:
    """Return the folder for a run, which is new, empty or holds this same run.

    It is `out` if that is given. Otherwise it is the first of results/NAME, results/NAME-2 and so
    on that qualifies.
    """
    if out is not None:
        if obstacle := _obstacle(out, manifest):
            raise InputError(
                f"{out} {obstacle}, and is left alone. Choose another --out, or remove it; "
                "finished trials come from the cache either way."
            )
        return out
    name = Path(manifest["experiment"]["name"]).name.strip(".") or "experiment"
    candidates = (Path("results", name if n == 1 else f"{name}-{n}") for n in count(1))
    return next(folder for folder in candidates if not _obstacle(folder, manifest))


def keep_earlier(folder: Path) -> Path:
    """Copy a run's manifest and CSV files to a new folder `earlier/N`, and return that."""
    target = next(p for p in (folder / "earlier" / str(n) for n in count(1)) if not p.exists())
    target.mkdir(parents=True)
    for path in [folder / MANIFEST, *folder.glob("*.csv"), *folder.glob("*.csv.gz")]:
        shutil.copy2(path, target)
    checksums.copy(folder, target)
    return target
