"""One call of `restore`. Run as a program, it calls whichever release Python imports.

The program reads a list of requests from a pickle file, and stores the outcome of each in the file
that the request names.
"""

import io
import pickle
import sys
import warnings
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import opp_bench as ob


def attempt(observed: Any, options: dict[str, Any]) -> tuple[Any, list[str]]:
    """Return the result in 8 bits, or None if the call was refused; and all that it warned of."""
    from opp_bench.solvers.threads import thread_limit  # the name that every release has

    without_notes = redirect_stderr(io.StringIO())
    with (
        thread_limit(1),
        without_notes,
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        try:
            result = np.rint(255 * ob.restore(observed, **options)).astype(np.uint8)
        except ValueError as error:
            return None, [str(error)]
    return result, [str(each.message) for each in caught or ()]


def _store(target: Path, observed: Any, options: dict[str, Any]) -> None:
    (partial := target.with_suffix(".partial")).write_bytes(
        pickle.dumps(attempt(observed, options))
    )
    partial.replace(target)


if __name__ == "__main__":
    Parallel(-1)(delayed(_store)(*each) for each in pickle.loads(Path(sys.argv[1]).read_bytes()))
