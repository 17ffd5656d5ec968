"""The form in which the client, which starts a run, sends the plug-ins to a worker process."""

import glob
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from opp_bench.errors import InputError
from opp_bench.plugins import loading
from opp_bench.support.declarations import Declaration
from opp_bench.tracking import observer, reads
from opp_bench.tracking.module_state import ModuleState


@dataclass(frozen=True)
class Parcel:
    """One plug-in as a worker gets it: in a `file`, in an installed `module`, or `pickled`."""

    key: str
    identity: str = ""
    """The digest of its code, which is recorded for any other plug-in that calls it."""
    file: str = ""
    module: str = ""
    pickled: bytes = b""
    folders: tuple[str, ...] = ()
    """The folders to which the patterns in its `files` are relative."""
    is_self_contained: bool = False
    """Whether it can run in the worker's own process."""

    def open(self, local: Callable[[str], str] = str) -> Declaration:
        """Load and return the plug-in. `local` turns a path of the client's into a local one."""
        if self.pickled:
            kind, fields = pickle.loads(self.pickled)
            file = fields["file"] and Path(local(str(fields["file"])))  # its weights lie beside it
            found = [kind(**fields | {"file": file})]
        elif self.module:
            found = loading.load_module(self.module).declarations
        else:
            found = loading.load_file(Path(local(self.file)), self.is_self_contained).declarations
        for declaration in found:
            if declaration.key == self.key:
                for pattern in _absolute(declaration.files, list(map(local, self.folders))):
                    observer.note("pattern", pattern)
                    with observer.paused():
                        files = reads.matches(pattern)
                    for file in files:
                        observer.note("file", file)
                return declaration
        raise InputError(f"a worker does not find {self.key} where this process did")


def folders_of(declaration: Declaration) -> tuple[str, ...]:
    """Return the folders to which a plug-in's `files` are relative: its own and the current."""
    return (*([str(declaration.file.parent)] if declaration.file else []), str(Path.cwd()))


def check_files(declaration: Declaration) -> None:
    """Raise an `InputError` if a pattern in the plug-in's `files` matches nothing."""
    folders = folders_of(declaration)
    for pattern in declaration.files:
        if not any(map(reads.matches, _absolute([pattern], folders))):
            raise InputError(
                f"{declaration.name} lists '{pattern}' in files=, but nothing matches it in "
                f"{' or '.join(dict.fromkeys(folders))}. Correct the pattern."
            )


def _absolute(patterns: Sequence[str], folders: Sequence[str]) -> list[str]:
    own = [Path(pattern).expanduser() for pattern in patterns]
    return sorted({str(Path(glob.escape(folder), each)) for each in own for folder in folders})


@dataclass(frozen=True)
class Shipment:
    """All that a worker needs for a run's plug-ins. Each addition makes a new `version`."""

    version: int = 0
    parcels: dict[str, Parcel] = field(default_factory=dict)
    """The plug-ins by their keys."""
    sources: dict[str, bytes] = field(default_factory=dict)
    """The user's code by its path, as the client loaded it. An edit during a run has no effect."""
    states: dict[str, ModuleState] = field(default_factory=dict)
    """The values that the user's script has set on its modules."""
    claimed: tuple[str, ...] = ()
    """The installed packages that hold methods, and are therefore tracked as the user's code."""
    folders: tuple[str, ...] = ()
    """Where a script's function may find helpers, besides the script's own path."""

    # The rest is for workers on other machines.
    remote: bool = False
    folder: str = ""
    path: tuple[str, ...] = ()
    copies: dict[str, tuple[bytes, int] | None] = field(default_factory=dict)
    """The content and modification time of each file by its path. A folder has None."""
    variables: dict[str, str | None] = field(default_factory=dict)
