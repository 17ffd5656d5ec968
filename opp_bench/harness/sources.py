"""The code that a method uses: the closure of its imports, read without running them."""

import ast
import hashlib
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import metadata
from pathlib import Path

import opp_bench
from opp_bench.harness.places import PACKAGE

_COMPUTING = ("opp_bench.imaging", "opp_bench.solvers")
# Their versions go in the manifest. They change results by rounding only, unlike, say, bm3d's.
_FOUNDATION = {"numpy", "scipy", "numba", "llvmlite", "annotated_types", "opp_bench"}
_DISTRIBUTIONS = {"skimage": "scikit-image", "colour": "colour-science", "PIL": "pillow"}


@dataclass(frozen=True)
class _Parsed:
    digest: str
    imports: tuple[tuple[int, str], ...]
    """Dotted names, each with its number of leading dots."""
    strings: frozenset[str]


@lru_cache(maxsize=512)
def _parse(content: bytes) -> _Parsed:
    """Comments, layout and docstrings do not count."""
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):
        return _Parsed(hashlib.sha256(content).hexdigest(), (), frozenset())
    imports: list[tuple[int, str]] = []
    shape, aliases, strings, attributes = [], set(), set(), []
    pending: list[object] = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, list):
            kept = [each for each in node if not _is_docstring(each)]
            shape.append(str(len(kept)))
            pending += kept
        elif isinstance(node, ast.AST):
            # Empty fields are left out, since each Python version adds some.
            fields = [(k, v) for k, v in ast.iter_fields(node) if v is not None and v != []]
            shape.append(f"{type(node).__name__}({','.join(name for name, _ in fields)})")
            pending += [value for _, value in fields]
        else:
            shape.append(repr(node))
        match node:
            case ast.Import(names):
                imports += [(0, each.name) for each in names]
                aliases |= {each.asname or each.name for each in names if each.name == "opp_bench"}
            case ast.ImportFrom(module, names, level):
                imports += [(level, f"{module or ''}.{each.name}".strip(".")) for each in names]
            case ast.Attribute(ast.Name(owner), attribute):
                attributes.append((owner, attribute))
            case ast.Constant(str(text)) if 0 < len(text) < 200:
                strings.add(text)
    imports += [(0, f"opp_bench.{name}") for owner, name in attributes if owner in aliases]
    digest = hashlib.sha256("\n".join(shape).encode()).hexdigest()
    return _Parsed(digest, tuple(imports), frozenset(strings))


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def is_library(path: Path) -> bool:
    """Whether a file or folder belongs to Python or to an installed package."""
    standard = Path(ast.__file__).parent
    return any(part.endswith("-packages") for part in path.parts) or path.is_relative_to(standard)


def _files_of(folder: Path, dotted: str) -> Iterator[Path]:
    """The files that importing `dotted` from `folder` would run."""
    for part in dotted.split("."):
        folder = folder / part
        yield from filter(Path.is_file, (folder / "__init__.py", folder.parent / f"{part}.py"))


def _version(module: str) -> str:
    try:
        return metadata.version(_DISTRIBUTIONS.get(module, module))
    except metadata.PackageNotFoundError:
        names = _installed_modules().get(module)
        return metadata.version(names[0]) if names else ""


_installed_modules = lru_cache(maxsize=1)(metadata.packages_distributions)


@dataclass
class Closure:
    """Files and libraries reached from some starting points.

    `roots` are the folders in which the user's own modules are looked for. `packages` names
    installed packages that count as the user's own, each with the folder that holds it.
    """

    roots: list[Path] = field(default_factory=list)
    packages: dict[str, Path] = field(default_factory=dict)
    excluded: frozenset[str] = frozenset()
    digests: dict[Path, str] = field(default_factory=dict)
    libraries: dict[str, str] = field(default_factory=dict)
    strings: set[str] = field(default_factory=set)
    calls_methods: bool = False

    def add_file(self, path: Path) -> None:
        if path in self.digests:
            return
        parsed = _parse(path.read_bytes())
        self.digests[path] = parsed.digest
        for level, dotted in parsed.imports:
            if level:
                for file in _files_of(path.parents[level - 1], dotted):
                    self.add_file(file)
            else:
                self.add_import(dotted, path)
        if not path.is_relative_to(PACKAGE):
            self.add_strings(parsed.strings, path.parent)

    def add_strings(self, strings: Iterable[str], folder: Path) -> None:
        """A file that the code names, such as stored weights, is part of it."""
        for text in strings:
            self.strings.add(text)
            path = folder / text
            if "\0" in text or ".." in text or not path.is_relative_to(folder):
                continue
            if (
                path.suffix
                and path not in self.digests
                and len(text.encode()) < 250
                and path.is_file()
            ):
                with path.open("rb") as file:
                    self.digests[path] = hashlib.file_digest(file, "sha256").hexdigest()

    def add_import(self, dotted: str, importer: Path | None = None) -> None:
        top, _, rest = dotted.partition(".")
        if top == "opp_bench":
            self.calls_methods |= rest == "restore"
            dotted = opp_bench.HOMES.get(rest, dotted)
            if dotted.startswith(_COMPUTING) and dotted not in self.excluded:
                for file in _files_of(PACKAGE.parent, dotted):
                    if file.name != "__init__.py":
                        self.add_file(file)
        elif top not in sys.stdlib_module_names and top not in _FOUNDATION:
            roots = [] if importer and importer.is_relative_to(PACKAGE) else self.roots
            roots = [self.packages[top]] if top in self.packages else roots
            files = [file for root in roots for file in _files_of(root, dotted) if file != importer]
            for file in files:
                self.add_file(file)
            if not files and top not in self.libraries:
                self.libraries[top] = _version(top)

    def digest(self, *extra: str) -> str:
        """The same wherever the files lie."""
        libraries = [f"{name} {version}" for name, version in self.libraries.items()]
        parts = [*sorted(self.digests.values()), *sorted(libraries), *extra]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()
