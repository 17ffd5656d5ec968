"""The footnotes on the weights of learned regularizers."""

import json
from collections.abc import Collection, Iterator

import pandas as pd

from opp_bench.runs.manifest import WeightsEntry
from opp_bench.runs.results import Results
from opp_bench.support.phrases import listed


def _named(used: WeightsEntry) -> str:
    if not used["file"]:
        return "its untrained starting values"
    return f"the weights {used['file']} ({used['checksum'][:8]})"


def _trials_with(used: WeightsEntry, trials: pd.DataFrame) -> pd.DataFrame:
    """Return those of a method's trials that used these weights."""
    setting = used.get("setting", {}).items()
    texts = [text for text in trials.params.unique() if setting <= json.loads(text).items()]
    return trials[trials.params.isin(texts)]


def _use_note(used: WeightsEntry, subject: str, count: int, total: int) -> str:
    """Say that the weights gave `count` of the `total` results of a method or a column."""
    part = f" for {count:,} of its {total:,} results" * (count < total)
    if not used["file"]:
        return f"Warning: {subject} ran with {_named(used)}{part}."
    sets = listed(dict.fromkeys(each["dataset"] for each in used["trainings"]))
    trained = f", trained on {sets}{',' * bool(part)}" * bool(sets)
    return f"{subject} has {_named(used)}{trained}{part}."


def weights_notes(run: Results, methods: Collection[str], chosen: pd.DataFrame) -> Iterator[str]:
    """Yield a note for each set of weights, with its part in the `chosen` trials of a table."""
    for name in (name for name in methods if name in run.entries):
        own = chosen[chosen.method == name]
        for used in run.entries[name].get("weights", ()):
            trials = _trials_with(used, own)
            if trials.empty:
                yield f"{name} was also tried with {_named(used)}, which gave none of these scores."
                continue
            columns = trials.column.unique()
            subject = columns[0] if len(columns) == 1 else name
            total = own.column.eq(subject).sum() if len(columns) == 1 else len(own)
            yield _use_note(used, subject, len(trials), int(total))
