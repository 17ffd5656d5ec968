"""A method packed for a worker, with its helpers, in case the worker cannot see our files."""

import atexit
import hashlib
import shutil
import sys
import tempfile
from dataclasses import dataclass, field, fields
from pathlib import Path

import cloudpickle

from opp_bench.harness import plugins
from opp_bench.harness.fingerprint import closure_of, import_root, is_live
from opp_bench.harness.method import Method, declared
from opp_bench.harness.places import PACKAGE, built_in_workspace
from opp_bench.harness.registry import discover
from opp_bench.imaging.errors import InputError


@dataclass(frozen=True)
class Parcel:
    """One of `built_in` (a file's name), `file`, `module` and `pickled` holds the method."""

    name: str
    built_in: str = ""
    file: str = ""
    module: str = ""
    pickled: bytes = b""
    sources: dict[str, bytes] = field(default_factory=dict)
    """The user's files, by their absolute paths on the client."""
    roots: tuple[str, ...] = ()
    called: tuple["Parcel", ...] = ()
    """The user's other methods that this one runs through `restore`."""

    @property
    def identity(self) -> str:
        parts = [self.name.encode(), self.pickled, *self.sources.values()]
        return hashlib.sha256(
            b"".join(parts) + repr([p.identity for p in self.called]).encode()
        ).hexdigest()

    def open(self, in_place: bool) -> Method:
        """Load the method, from the original files if that is allowed and they are unchanged."""
        declared.extend(parcel.open(in_place) for parcel in self.called)
        base = None if in_place and self._unchanged() else self._unpack()
        if base is not None:
            sys.path[:0] = [
                str(_inside(base, root))
                for root in self.roots
                if root != str(Path(self.file).parent)
            ]
        if self.pickled:
            return Method(**cloudpickle.loads(self.pickled))
        if self.module:
            found = plugins.load_module(self.module)
        elif self.file:
            found = plugins.load_file(_inside(base, self.file) if base else Path(self.file))
        else:
            found = plugins.load_file(built_in_workspace() / "methods" / self.built_in)
        _loaded.update({method.name: method for method in found})
        return _loaded[self.name]

    def _unchanged(self) -> bool:
        return all(
            Path(path).is_file() and Path(path).read_bytes() == content
            for path, content in self.sources.items()
        )

    def _unpack(self) -> Path:
        if not _unpacked:
            _unpacked.append(Path(tempfile.mkdtemp(prefix="opp-bench-")).resolve())
            atexit.register(shutil.rmtree, _unpacked[0], ignore_errors=True)
        for path, content in self.sources.items():
            target = _inside(_unpacked[0], path)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
        return _unpacked[0]


_loaded: dict[str, Method] = {}
_unpacked: list[Path] = []


def _inside(base: Path, path: str) -> Path:
    return base.joinpath(*Path(path).parts[1:])


def pack(method: Method, *, nested: bool = False) -> Parcel:
    """Take a copy of the method's code as it is now."""
    path = plugins.source_of(method)
    if path and plugins.is_built_in(path) and not is_live(method):
        return Parcel(method.name, built_in=path.name)
    closure, _ = closure_of(method)
    files = [file for file in closure.digests if not file.is_relative_to(PACKAGE)]
    roots = [*closure.roots, *closure.packages.values()]
    where: dict[str, str | bytes] = {}
    if path is None or is_live(method):
        where["pickled"] = _pickle(method)
    elif method.function.__module__.startswith(plugins.FOLDER_PREFIX):
        where["file"] = str(path)
    else:
        where["module"], root = method.function.__module__, import_root(method)
        roots.append(root)
        packages = [folder / "__init__.py" for folder in path.parents if root in folder.parents]
        files += filter(Path.is_file, packages)
    others = discover().methods if closure.calls_methods and not nested else {}
    called = [others[name] for name in sorted(others.keys() & closure.strings - {method.name})]
    return Parcel(
        method.name,
        sources={str(file): file.read_bytes() for file in files},
        roots=tuple(map(str, roots)),
        called=tuple(p for p in (pack(each, nested=True) for each in called) if not p.built_in),
        **where,  # type: ignore[arg-type]
    )


def _pickle(method: Method) -> bytes:
    try:
        return cloudpickle.dumps({each.name: getattr(method, each.name) for each in fields(method)})
    except Exception as error:
        raise InputError(
            f"{method.name} cannot be sent to a worker process ({error}). "
            "Create that object inside the function, or put the method in a file in methods/."
        ) from error
