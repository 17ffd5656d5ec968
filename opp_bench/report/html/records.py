"""The report's closing sections: searches, energies, faulty trials, methods and provenance."""

import json

import pandas as pd

from opp_bench.report.html import wording
from opp_bench.runs.results import Results
from opp_bench.support.phrases import counted, listed, show

_LISTED_TRIALS = 200


def searches(run: Results) -> list[list[str]]:
    """Return the table of searches: method, level, settings tried, settled, regret and winners."""
    metric, rows = run.experiment["metric"], []
    for (method, level), folds in run.levels.added(run.tuning()).groupby(["method", "level"]):
        winners = [w for w in run.winners if w["method"] == method]
        settings = [wording.setting(w["params"]) for w in winners if w["level"] == level]
        state = "yes" if folds.settled.all() else "no"
        figures = [str(folds.settings.max()), state, run.scores[metric].text(folds.regret.max())]
        place = [wording.labels(run)[method], wording.level_name(run, level)]
        rows.append([*place, *figures, "; ".join(settings)])
    return rows


def formulas(run: Results) -> dict[str, list[tuple[str, str]]]:
    """Return each regularizer's formulas, each after a sentence that says where it holds."""
    found: dict[str, list[tuple[str, str]]] = {}
    for name in (name for name in run.methods if name in run.manifest["methods"]):
        origin = f" in the run {run.taken[name]['run']}" if name in run.taken else ""
        for each in run.manifest["methods"][name].get("formulas", ()):
            case = ", ".join(filter(None, [each["variant"], f"σ = {show(each['sigma'])}"]))
            setting = wording.setting(each["params"]) or "its defaults"
            choice = "selected there" if each["selected"] else "not selected"
            caption = f"For {each['image']} at {case}{origin}, with {setting} ({choice}):"
            found.setdefault(wording.labels(run)[name], []).append((caption, each["text"]))
    return found


def trial_rows(run: Results, trials: pd.DataFrame) -> list[list[str]]:
    """Return the table rows of the first of these failed or unconverged trials."""
    labels = wording.labels(run)
    return [
        [
            labels.get(t.method, t.method),
            t.image,
            wording.level_name(run, t.level),
            wording.setting(t.params),
            f"not converged after {t.iterations} iterations" if t.status == "ok" else t.status,
        ]
        for t in run.levels.added(trials.head(_LISTED_TRIALS)).itertuples()
    ]


def provenance(run: Results) -> dict[str, str]:
    """Return what the run's manifest says of its data, machine and code, by heading."""
    manifest = run.manifest
    credit = f" ({manifest['credit']})" if manifest["credit"] else ""
    machine, commit = manifest["machine"], manifest.get("commit")
    return {
        "Data": f"{manifest['dataset']}{credit}; checksums are in manifest.json",
        "Noise seeds": listed(run.experiment["seeds"], 20),
        "Started": manifest["started"],
        "Work": f"{counted(manifest['computed'], 'trial')} computed in "
        f"{manifest['seconds']:g} s on "
        f"{counted(manifest['workers'], 'worker')}; any others came from the cache",
        "Machine": f"{machine['processor']}, {machine['cores']} cores, {machine['system']}",
        "Versions": ", ".join(
            f"{name} {version}" for name, version in manifest["versions"].items()
        ),
        "Code": manifest["code"][:16] + (f", commit {commit}" if commit else ""),
    } | {
        f"Addition {number}": f"{listed([*each['methods'], *each['scores']], 30)}; started "
        f"{each['started']} on {each['machine']['processor']}, with opp-bench "
        f"{each['versions']['opp-bench']} and the code {each['code'][:16]}"
        for number, each in enumerate(manifest.get("additions", ()), 1)
    }


def methods(run: Results) -> list[list[str]]:
    """Return each method's label, the name that commands take, its source and its grid."""
    labels, entries = wording.labels(run), run.manifest["methods"]
    return [
        [
            labels.get(name) or run.label(name),
            name,
            entries[name].get("citation", "") if name in entries else "",
            json.dumps(grid, ensure_ascii=False) if grid else "",
        ]
        for name, grid in run.experiment["methods"].items()
    ]
