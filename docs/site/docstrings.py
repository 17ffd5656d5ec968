"""Our docstrings in the form that mkdocstrings reads."""

import re
from typing import Any

import griffe


def _one_by_one(match: re.Match[str]) -> str:
    return "".join(f"    {name}:{match[2]}" for name in match[1].split(", "))


class Docstrings(griffe.Extension):
    """Ours may describe several arguments in one line, and end in an example without a title."""

    def on_instance(self, *, obj: Any, **_: Any) -> None:
        if obj.docstring:
            text, prompt, example = obj.docstring.value.partition(">>> ")
            text = re.sub(
                r"^    (\w+(?:, \w+)+):(.*\n(?: {8}.*\n)*)", _one_by_one, text, flags=re.M
            )
            if {"NamedTuple", "ValueError"} & set(map(str, getattr(obj, "bases", ()))):
                text = text.replace("Args:", "Attributes:")  # these have no signature of their own
            obj.docstring.value = text + (f"```pycon\n{prompt}{example}\n```" if prompt else "")
