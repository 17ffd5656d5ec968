"""MkDocs hooks: the README as the first page, and the references from the code."""

import inspect
import re
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File
from public_names import public_callables

from opp_bench.cli import app

_README = Path(__file__).parents[2] / "README.md"


def _call(name: str, value: Any) -> str:
    """How to call it, without the types, which the list of arguments gives."""
    if inspect.isclass(value) and issubclass(value, BaseException):
        return f"{name}(message)"
    bare = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(value).parameters.values()
        if each.name != "self"
    ]
    return textwrap.fill(f"{name}{inspect.Signature(bare)}", 88, subsequent_indent="    ")


def _names() -> str:
    found = sorted(
        public_callables(), key=lambda pair: pair[0].count(".") > 1 and pair[0][3].islower()
    )
    return "\n".join(
        f"## {name}\n\n```python\n{_call(name, value)}\n```\n\n"
        f"::: {value.__module__}.{value.__qualname__}\n"
        for name, value in found
    )


def _commands() -> str:
    def help_of(name: str) -> str:
        line = [sys.executable, "-m", "opp_bench", name, "--help"]
        return subprocess.run(line, capture_output=True, text=True, check=True).stdout

    names = (str(command.name) for command in app.registered_commands)
    return "\n".join(f"## {name}\n\n```text\n{help_of(name)}```\n" for name in names)


def on_files(files: Any, config: Any) -> Any:
    text = re.sub(r"\]\((?!docs/|http)", "](../", _README.read_text("utf-8"))
    files.append(File.generated(config, "index.md", content=text.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A link to a file of the repository becomes its path, since the site has only the manual."""
    for marker, make in {"<!-- names -->": _names, "<!-- commands -->": _commands}.items():
        if marker in markdown:
            markdown = markdown.replace(marker, make())
    return re.sub(r"\[([^\]]*)\]\(\.\./([^)]*)\)", r"\1 (`\2`)", markdown)
