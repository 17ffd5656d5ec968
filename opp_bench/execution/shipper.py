"""Sending workers what the plug-ins need.

A worker reports what each trial read. Where that differs from what the client has, the thing is
added to the shipment and the trial runs again. So no result rests on a guess of what is needed.
"""

from dataclasses import fields, replace
from importlib.machinery import all_suffixes
from pathlib import Path
from typing import Any

from opp_bench.errors import InputError
from opp_bench.execution.dependencies import Dependencies
from opp_bench.plugins.self_contained import is_self_contained
from opp_bench.plugins.shipping.fingerprint import definition_of
from opp_bench.plugins.shipping.shipment import Parcel, Shipment, folders_of
from opp_bench.support.declarations import Declaration
from opp_bench.support.sources import source_digest
from opp_bench.tracking import origins, reads, session
from opp_bench.tracking.module_state import dumps
from opp_bench.tracking.object_digest import Description
from opp_bench.tracking.reads import Read, Reads

MAX_SHIPPED_BYTES = 2**30
_OF_THE_SESSION = ("state", "method")
_OF_THE_WORKER = ("dependency", "link")


def _pickle(declaration: Declaration) -> bytes:
    try:
        return dumps(
            (type(declaration), {f.name: getattr(declaration, f.name) for f in fields(declaration)})
        )
    except Exception as error:
        raise InputError(
            f"{declaration.name} cannot be sent to a worker process ({error}). "
            "Create that object inside the function, or put it in a file in methods/."
        ) from error


class Shipper:
    """The keeper of a run's `shipment`, which is all that the workers are sent.

    Args:
        used: The plug-ins that the run names.
        dependencies: The value that each read has here, on the client.
        remote: Whether the workers may be on other machines, and so need copies of files.
    """

    def __init__(self, used: list[Declaration], dependencies: Dependencies, remote: bool) -> None:
        self._dependencies, self._remote = dependencies, remote
        self._parts: dict[str, dict[Any, Any]] = {
            name: {} for name in ("parcels", "sources", "states", "copies", "variables")
        }
        self._path = [each for each in session.session_path() if not origins.is_library(each)]
        self._stand_ins: set[str] = set()
        self.shipment = Shipment(
            claimed=origins.claimed(),
            folders=(str(Path.cwd() / "methods"), str(Path.cwd())),
            remote=remote,
            folder=str(Path.cwd()),
        )
        # Any of these may be called through `restore`. A script's own are sent when they are.
        for declaration in dependencies.declarations.values():
            if declaration.plug_in and not declaration.is_in_package:
                self._add_parcel(declaration)
        for declaration in used:
            self._add_declaration(declaration)
        self._publish()

    def _publish(self) -> bool:
        """Make a new version of the shipment if anything was added, and return whether it was."""
        parts = {name: dict(part) for name, part in self._parts.items()}
        grown = replace(self.shipment, path=tuple(self._path), **parts)  # type: ignore[arg-type]
        if grown == self.shipment:
            return False
        self.shipment = replace(grown, version=grown.version + 1)
        return True

    def _add_parcel(self, declaration: Declaration) -> None:
        key, plug_in = declaration.key, declaration.plug_in
        if key in self._parts["parcels"]:
            return
        parcel = Parcel(
            key, self._dependencies.value(("method", key)), folders=folders_of(declaration)
        )
        if plug_in is None:
            parcel = replace(parcel, pickled=_pickle(declaration))
        elif plug_in.module:
            parcel = replace(parcel, module=plug_in.module)
        else:
            # A library that it `requires` may start threads or hold settings.
            shares = is_self_contained(plug_in.source) and not getattr(declaration, "requires", 0)
            parcel = replace(parcel, file=str(plug_in.file), is_self_contained=shares)
            self._parts["sources"][str(plug_in.file)] = plug_in.source
        self._parts["parcels"][key] = parcel

    def _add_declaration(self, declaration: Declaration) -> None:
        self._add_parcel(declaration)
        if declaration.plug_in is None:
            self._add_states(Description(definition_of(declaration)).modules)
        elif declaration.space:
            self._parts["sources"] |= declaration.space.sources
            self._add_states(declaration.space.borrowed)
            for read in list(declaration.space.reads) if self._remote else ():
                if read[0] in ("file", "variable"):
                    self._add(read)

    def _add_states(self, modules: set[str]) -> None:
        imported, pending = self._dependencies.session, set(modules)
        while pending:
            for name in imported.named({pending.pop()}):
                if name not in self._parts["states"]:
                    self._parts["states"][name], referred = imported.pack(name)
                    pending |= referred
                    if (path := name.partition("\n")[2]).endswith(".py") and Path(path).is_file():
                        self._parts["sources"].setdefault(path, Path(path).read_bytes())

    def _copy(self, path: str, content: bool = True) -> None:
        """Add a file or folder. Without `content`, an empty file only shows that it exists."""
        copies, file = self._parts["copies"], Path(path)
        if file.is_dir():
            copies[path] = None
        elif not file.is_file() or (
            path in copies and (not content or path not in self._stand_ins)
        ):
            return
        elif not content:
            copies[path] = b"", file.stat().st_mtime_ns
            self._stand_ins.add(path)
        else:
            sent = sum(len(copy[0]) for copy in copies.values() if copy)
            if sent + file.stat().st_size > MAX_SHIPPED_BYTES:
                raise InputError(
                    f"{path} takes what is sent to the cluster past {MAX_SHIPPED_BYTES >> 30} GB. "
                    "Put it where every machine sees it, and open it by that absolute path."
                )
            copies[path] = file.read_bytes(), file.stat().st_mtime_ns
            self._stand_ins.discard(path)

    def _add_module(self, origin: Path) -> None:
        """Add a module's whole package, since each missing part would cost another attempt."""
        package = origin.parent if origin.name.startswith("__init__.") else origin
        self._copy(str(package))
        for file in package.rglob("*") if package != origin else ():
            if file.name.endswith(tuple(all_suffixes())) and "__pycache__" not in file.parts:
                self._copy(str(file))
        if not origin.exists():  # it lies in an archive
            self._copy(str(next(parent for parent in origin.parents if parent.exists())))

    def _add(self, read: Read) -> None:
        (kind, name), value = read, self._dependencies.value
        if kind == "state":
            self._add_states({name.partition("\n")[0]})
        elif kind == "method" and name in self._dependencies.declarations:
            self._add_declaration(self._dependencies.declarations[name])
        elif kind == "variable":
            self._parts["variables"][name] = self._dependencies.environment.get(name)
        elif kind == "import" and value(read) not in (reads.ABSENT, reads.LIBRARY):
            module, *folders = name.split("\n")
            origin, before = Path(value(read)), len(self._parts["copies"])
            self._add_module(origin)
            root = str(origin.parents[origin.name.startswith("__init__.")])
            # An editable install, or a folder that the method names by its absolute path.
            found_anyway = root in folders and len(self._parts["copies"]) > before
            if "." not in module and root not in self._path and not found_anyway:
                self._path.append(root)
        elif kind == "pattern":
            for path in reads.matches(name):
                self._copy(path)
        elif kind == "listing" and Path(name).is_dir():
            for path in [name, *(str(Path(name, each)) for each in reads.names_in(name))]:
                self._copy(path, content=False)
        elif kind in reads.PATH_KINDS:
            # A method that reads one file of a listed folder mostly reads all with that suffix.
            like = Path(name).parent, Path(name).suffix
            listed = self._stand_ins if name in self._stand_ins and kind == "file" else ()
            for path in [name, *(p for p in listed if (Path(p).parent, Path(p).suffix) == like)]:
                self._copy(path, content=kind != "status")

    def _differs(self, read: Read, seen: str) -> bool:
        kind, name = read
        if kind not in _OF_THE_SESSION and not self._remote:
            return False
        if kind in _OF_THE_WORKER or (kind == "code" and seen == self._sent_digest(name)):
            return False
        if kind == "library":  # two machines may have other builds of one version
            return seen.split()[0] != self._dependencies.value(read).split()[0]
        return seen != self._dependencies.value(read)

    def _sent_digest(self, path: str) -> str | None:
        source = self._parts["sources"].get(path)
        return None if source is None else source_digest(source)

    def accept(self, method: str, seen: Reads, version: int) -> Reads | None:
        """Return the reads to store with a trial that ran on the shipment `version`.

        If the worker lacked something, add it and return None, so that the trial is repeated. If
        that cannot be sent, raise an `InputError`.
        """
        differing = [read for read, value in seen.items() if self._differs(read, value)]
        if not differing:
            ours = ("library", *_OF_THE_WORKER) if self._remote else ()
            return seen | {read: self._dependencies.value(read) for read in seen if read[0] in ours}
        if version < self.shipment.version:
            return None
        for read in differing:
            self._add(read)
        if self._publish():
            return None
        raise InputError(self._refusal(method, differing[0], seen[differing[0]]))

    def _refusal(self, method: str, read: Read, seen: str) -> str:
        (kind, name), here = read, self._dependencies.value(read)
        name = name.partition("\n")[0]
        if kind in ("library", "import"):
            there, here = (
                {reads.ABSENT: "none", reads.LIBRARY: "one"}.get(value, value.split()[0])
                for value in (seen, here)
            )
            return (
                f"Version mismatch: {method} imports {name}, of which a worker has {there} and "
                f"this machine {here}. Install the same version on the workers as here."
            )
        if kind == "executable":
            return f"{method} runs {name}, which differs on a worker. Install the same one there."
        if kind == "variables":
            return (
                f"{method} goes through all environment variables, which cannot travel to a "
                "cluster. Read those that it needs by name."
            )
        return (
            f"{method} reads {name}, which a worker does not see as this machine does. Open it by "
            "a path relative to the method's file, so that it travels, or put the same file at "
            "that place on every machine."
        )
