"""Checking whether the files, modules and variables that a cached trial read are unchanged."""

import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from importlib import invalidate_caches
from pathlib import Path
from typing import NamedTuple

from opp_bench.execution.batch import Outcome
from opp_bench.execution.cache import KEY_BYTES, TrialCache
from opp_bench.experiment.plan import Case
from opp_bench.plugins.registry import discover
from opp_bench.plugins.shipping.fingerprint import fingerprint
from opp_bench.plugins.sweep import Setting
from opp_bench.support.declarations import Declaration
from opp_bench.tracking import reads, session
from opp_bench.tracking.environment import environment_digest, worker_environment
from opp_bench.tracking.module_state import SessionModules
from opp_bench.tracking.reads import Read, Reads


def place_of(method: Declaration) -> str:
    """Return the current folder and the method's file, from which the method builds its paths."""
    return f"{Path.cwd()}\n{method.file or ''}"


class Hit(NamedTuple):
    """A cached trial. Its `outcome` has those further scores that are cached too."""

    stored: bytes
    outcome: Outcome

    def is_scored(self, case: Case) -> bool:
        """Return whether it has all the scores that `case` asks for."""
        return len(self.outcome.further) == len(case.variant.score_keys)


class Dependencies:
    """The present value of each read. It is looked up once, so it is the same for a whole run."""

    def __init__(self, cache: TrialCache) -> None:
        self._cache = cache
        self._holds: dict[bytes, bool] = {}
        self._values: Reads = {}
        self._warned: set[str] = set()
        self.environment = worker_environment()
        invalidate_caches()

    @cached_property
    def declarations(self) -> dict[str, Declaration]:
        return discover().declarations

    @cached_property
    def session(self) -> SessionModules:
        return SessionModules()

    def _find(self, kind: str, name: str) -> str:
        match kind:
            case "file" | "code":
                return self._cache.digest(kind, name)
            case "import":
                return reads.find_module(name, session.session_path())
            case "variable":
                return reads.variable_value(self.environment.get(name))
            case "variables":
                return environment_digest(self.environment)
            case "state":
                return self.session.digest(name)
            case "method" | "place" if name not in self.declarations:
                return reads.ABSENT
            case "place":
                return place_of(self.declarations[name])
            case "method":
                method = self.declarations[name]
                place = "" if method.is_built_in else place_of(method)
                return reads.text_digest(fingerprint(method) + place)
        return reads.look(kind, name)

    def value(self, read: Read) -> str:
        if read not in self._values:
            self._values[read] = self._find(*read)
        return self._values[read]

    def _check(self, method: str, recorded: Reads | None) -> bool:
        # The place first, which spares a look at the files of other folders.
        ordered = sorted((recorded or {}).items(), key=lambda item: item[0][0] != "place")
        if recorded is None or any(self.value(read) != value for read, value in ordered):
            return False
        self.warn_of_unseen(method, recorded)
        return True

    def warn_of_unseen(self, method: str, recorded: Iterable[Sequence[str]]) -> None:
        """Warn if trials that are about to be reused may depend on what could not be observed."""
        for kind, name in recorded:
            if kind == "network":
                self.warn_once(
                    f"{method} reads from the network, which the cache cannot check. "
                    "If what it reads there has changed, use --force."
                )
            elif kind == "process" and not self._lists_files(method):
                self.warn_once(
                    f"{method} runs {name}, and the cache cannot see what that reads beyond its "
                    "arguments. If any of it has changed, use --force. Listing those files in "
                    "files= ends this warning."
                )

    def _lists_files(self, method: str) -> bool:
        declaration = self.declarations.get(method.lower())
        return bool(declaration and declaration.files)

    def _is_current(self, name: str, stored: bytes) -> bool:
        if (identity := stored[KEY_BYTES:]) not in self._holds:
            self._holds[identity] = self._check(name, self._cache.reads(identity))
        return self._holds[identity]

    def cached(self, case: Case, settings: Iterable[Setting]) -> dict[bytes, Hit]:
        """Return the cached trials whose reads are unchanged, by the keys of their settings."""
        wanted, found = {setting.key: setting.method for setting in settings}, {}
        names = {key: name for name, key in case.variant.score_keys.items()}
        further: dict[bytes, dict[str, float]] = {}
        for stored, score, value in self._cache.scores(case.key) if wanted and names else ():
            if (name := names.get(score[:KEY_BYTES])) and self._is_current(name, score):
                further.setdefault(stored, {})[name] = value
        for stored, outcome in self._cache.outcomes(case.key, wanted).items() if wanted else ():
            if self._is_current(wanted[key := stored[:KEY_BYTES]], stored):
                scores = further.get(stored)
                found[key] = Hit(stored, outcome._replace(further=scores) if scores else outcome)
        return found

    def placed(self, method: str, recorded: Reads) -> Reads:
        """Return `recorded`, tied to this folder if a copy of the folder would lead elsewhere."""
        if not any(reads.depends_on_place(read, value) for read, value in recorded.items()):
            return recorded
        return recorded | {("place", method.lower()): self.value(("place", method.lower()))}

    def warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, stacklevel=2)

    def note_computed(self, method: str, recorded: Reads) -> None:
        """Warn if trials of this run have seen two versions of a file."""
        for (kind, name), value in recorded.items():
            if kind in reads.CONTENT_KINDS:
                first = self._values.setdefault((kind, name), value)
                if value == reads.UNSTABLE or (first != value and first != reads.ABSENT):
                    self.warn_once(
                        f"{name} changed while {method} was using it, so its scores may mix two "
                        "versions. Run again once the file stays as it is."
                    )
