"""What methods, scores, noises and operators have in common: a decorated, named function."""

import inspect
import os
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar, cast

from opp_bench.errors import InputError
from opp_bench.support.built_in import is_built_in

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Function = TypeVar("Function", bound=Callable[..., Any])

METHOD_NAME = r"[^\s,=]([^\n,=]*[^\s,=])?"

declared: list["Declaration"] = []
"""The declarations of the user's script or notebook, and of a file that is being loaded."""
in_package: dict[str, "Declaration"] = {}
"""The scores, noises and operators that our own modules have declared, by key."""
registry: Callable[[], Any] = NotImplemented
"""Returns `plugins.registry`, which this lower layer may not import. The package sets it."""


def key_of(kind: str, name: str) -> str:
    """Return a key such as `tgv` or `metric=psnr`. It is unique, since no name has a `=`."""
    return ("" if kind == "method" else f"{kind}=") + name.strip().lower()


def split_key(key: str) -> tuple[str, str]:
    """Return the kind and the name that `key_of` has joined."""
    kind, _, name = key.rpartition("=")
    return kind or "method", name


@dataclass(eq=False)
class PlugIn:
    """A file or module as it was loaded. Unless it is self-contained, it has a `ModuleSpace`."""

    file: Path | None = None
    module: str = ""
    source: bytes = b""
    space: Any = None
    namespace: dict[str, Any] = field(default_factory=dict)
    declarations: list["Declaration"] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Declaration:
    """A function that a decorator such as `@ob.method` has registered under a name.

    `files` are the patterns of files that it reads unobserved. `setup` runs before its first call.
    """

    kind: ClassVar[str]
    name: str
    function: Callable[..., Any]
    _: KW_ONLY
    files: tuple[str, ...] = ()
    setup: Callable[[], object] | None = None
    replaceable: bool = False
    """Whether a plug-in of the same name that loads later takes its place."""
    file: Path | None = None
    """The file that applied the decorator, at `line`. The function may be defined elsewhere."""
    line: int = 0
    plug_in: PlugIn | None = None
    """The loaded file or module that holds it; None if a script or notebook has declared it."""
    warnings: list[str] = field(default_factory=list)
    """The warnings about energies that were built while it was loaded or set up."""

    @classmethod
    def find(cls, name: str) -> Self:
        """Return the declaration of this kind and name, or raise an `InputError`."""
        ours = in_package.get(key := key_of(cls.kind, name))
        return cast(Self, ours if ours and not ours.replaceable else registry().find(key))

    @property
    def key(self) -> str:
        return key_of(self.kind, self.name)

    @property
    def space(self) -> Any:
        return self.plug_in.space if self.plug_in else None

    @property
    def is_in_package(self) -> bool:
        """Whether one of our own modules declares it, so that every worker has it already."""
        return in_package.get(self.key) is self

    @property
    def is_built_in(self) -> bool:
        """Whether it came with opp-bench. This labels it, and does not change how it is run."""
        return bool(self.plug_in and self.plug_in.file and is_built_in(self.plug_in.file))

    @cached_property
    def namespaces(self) -> list[dict[str, Any]]:
        """The namespaces that are searched for changed values after each of its trials."""
        own = {self.name: (self.function, self.setup)}
        return [self.plug_in.namespace, own] if self.plug_in else [own]

    @property
    def _inner_function(self) -> Callable[..., Any]:
        return self.function.func if isinstance(self.function, partial) else self.function

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self._inner_function) or "").partition("\n")[0]

    def set_up(self) -> None:
        """Call `setup`, unless this process has already done so."""
        if self.setup and "_is_set_up" not in vars(self):
            with self.space.loading() if self.space else nullcontext():
                self.setup()
            vars(self)["_is_set_up"] = True

    def entered(self) -> AbstractContextManager[None]:
        """Call `setup`, and return a context in which the function finds its own modules."""
        self.set_up()
        return self.space.entered() if self.space else nullcontext()


def _declaring_frame() -> Any:
    """Return the frame of the module or script whose top-level code is running."""
    frame = sys._getframe()
    while frame.f_back and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    return frame


def declare(
    kind: type[Declaration], name: str, files: Files, setup: Any, **details: Any
) -> Callable[[Function], Function]:
    """Return a decorator that registers its function as a `kind`, and leaves it unchanged."""
    is_method = kind.kind == "method"
    pattern = METHOD_NAME if is_method else r"[^\W\d_][\w.-]{0,99}"
    if not isinstance(name, str) or not re.fullmatch(pattern, name):
        rule = 'without commas or "="' if is_method else "of a letter, then letters, digits and -"
        raise InputError(
            f'Each {kind.kind} needs a name {rule}: @ob.{kind.kind}("my-{kind.kind}").'
        )
    if setup is not None and not callable(setup):
        raise InputError(f"{name}: give setup= the function itself, without calling it.")
    patterns = [files] if isinstance(files, str | os.PathLike) else files
    details |= {"files": tuple(map(str, patterns)), "setup": setup}

    def register(function: Function) -> Function:
        frame = _declaring_frame()
        module, path = frame.f_globals.get("__name__", ""), frame.f_globals.get("__file__")
        file = Path(path).resolve() if path else None
        is_ours = module.startswith("opp_bench.") and frame.f_code.co_filename == path
        origin = PlugIn(file) if is_ours else None
        each = kind(name, function, file=file, line=frame.f_lineno, plug_in=origin, **details)
        if is_ours:
            in_package[each.key] = each
        else:
            declared.append(each)
            registry().note_declared(each)
        return function

    return register
