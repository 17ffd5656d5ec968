"""Notes on methods that the run did not solve, or that have seen its images before."""

from collections.abc import Collection, Iterator

from opp_bench.runs.results import ELSEWHERE, TRAINED, Results
from opp_bench.support.phrases import listed


def origin_notes(run: Results, methods: Collection[str]) -> Iterator[str]:
    total = len(run.manifest["images"])
    for name in (name for name in methods if name in run.trained_on):
        yield (
            f"Warning: {TRAINED} {name} was trained on {len(run.trained_on[name])} of these "
            f"{total} images, which flatters it."
        )
    if names := [name for name in methods if name in run.made_elsewhere]:
        yield f"{ELSEWHERE} Made elsewhere, with unknown tuning and time: {listed(names, 30)}."
        if run.experiment.get("trust_results"):
            yield "Warning: those results were scored even if they seemed to be saved wrongly."
    sources: dict[str, list[str]] = {}
    for name in methods:
        if origin := run.taken.get(name):
            machine = origin["machine"]["processor"]
            text = f"{origin['run']} ({origin['started'][:10]}; timed on {machine}"
            if origin["images"] != total and any(w["method"] == name for w in run.winners):
                text += f"; tuned on folds of its {origin['images']} images"
            sources.setdefault(text, []).append(name)
    for text, names in sources.items():
        yield f"Taken from the run {text}): {listed(names, 30)}."
