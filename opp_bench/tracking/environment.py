"""The environment variables that worker processes get, and which of them can affect a score."""

import os
import re
from collections.abc import Mapping

from opp_bench.tracking.reads import SHELL_VARIABLES, text_digest

_THREADED = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "BLIS")
_THREADS = {f"{name}_NUM_THREADS": "1" for name in _THREADED}
# glibc would hand every trial's arrays back to the system, and fault them in again.
_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
_OF_THE_MACHINE = re.compile(
    r"PATH|HOME|USER|LOGNAME|HOSTNAME|SHELL|TE?MP(DIR)?|LANG(UAGE)?|TZ|COLUMNS|LINES|DISPLAY|"
    r"(NO|FORCE)_COLOR|\w*TERM\w*|\w*_(PROXY|proxy)|PYTHON\w*|VIRTUAL_ENV|OPP_BENCH_HOME|"
    r"(LC|LD|XDG|SSH|CUDA|SLURM|PBS|DASK|CONDA|NUMBA|MALLOC|PYTEST)_\w*"
)


def worker_environment() -> dict[str, str]:
    """Return this process's variables, with one thread for each library and a fixed hash seed."""
    # Importing joblib sets the second, and a worker must not depend on whether that has happened.
    defaults = _HEAP | {"PYTHONHASHSEED": "0", "KMP_INIT_AT_FORK": "FALSE"}
    return defaults | dict(os.environ) | _THREADS | {"VECLIB_MAXIMUM_THREADS": "1"}


def describes_machine(name: str) -> bool:
    """Return whether a variable, such as PATH, describes the machine and not the experiment.

    Libraries read these all the time, so one is recorded only if the user's code reads it by name.
    """
    return name in SHELL_VARIABLES or bool(_OF_THE_MACHINE.fullmatch(name))


def environment_digest(variables: Mapping[str, str]) -> str:
    """Return one digest of all variables except those that describe the machine."""
    return text_digest(repr(sorted(v for v in variables.items() if not describes_machine(v[0]))))
