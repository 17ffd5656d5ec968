"""What earlier releases make of the cases. Git provides them, and their results are kept."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import joblib

from benchmarks.checkouts import checkout_of
from benchmarks.harm.cases import Case
from opp_bench.support.locations import home

RELEASES = {"6ad3646": ("demosaic", "upscale"), "9c5699e": ()}
"""Each release, with the tasks that its `restore` could not do."""


def outcomes_at(release: str, cases: Sequence[Case]) -> dict[Case, Any]:
    """Return what `attempt` gives for each case that the release can do."""
    (folder := home() / "harm" / release).mkdir(parents=True, exist_ok=True)
    files = {
        case: folder / joblib.hash((case.observed.tobytes(), repr(case.options)))
        for case in cases
        if case.task not in RELEASES[release]
    }
    if missing := [(f, c.observed, c.options) for c, f in files.items() if not f.exists()]:
        with tempfile.TemporaryDirectory() as scratch:
            checkout = checkout_of(release, Path(scratch, "release"))
            (requests := Path(scratch, "requests")).write_bytes(pickle.dumps(missing))
            command = [sys.executable, "-m", "benchmarks.harm.attempt", str(requests)]
            variables = os.environ | {"PYTHONPATH": str(checkout), "OPP_BENCH_HOME": scratch}
            subprocess.run(command, cwd=checkout, env=variables, check=True)
    return {case: pickle.loads(file.read_bytes()) for case, file in files.items()}
