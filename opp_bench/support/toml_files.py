"""Reading and validating TOML files from any editor, with errors that point at the mistake."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import pydantic

from opp_bench.errors import InputError, suggest

_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LARGEST_FILE = 10_000_000
_DEEPEST = 20


def lower_keys(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Return the table with lower-case keys, or raise `InputError` if two keys become equal.

    `where` names the table in the message.
    """
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if (name := str(key).strip().lower()) in lowered:
            raise InputError(f"'{name}' is given twice in {where}. Keep one.")
        lowered[name] = value
    return lowered


class Table(pydantic.BaseModel):
    """The base class of validated TOML tables. It ignores letter case and refuses unknown keys."""

    model_config = pydantic.ConfigDict(frozen=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        lowered = lower_keys(table, "one table")
        for key in lowered.keys() - cls.model_fields.keys():
            raise InputError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
        return lowered

    @classmethod
    def checked(cls, table: Mapping[str, Any], source: str) -> Self:
        """Return the validated `table`, or raise an `InputError` that names `source`."""
        try:
            return cls.model_validate(table)
        except pydantic.ValidationError as error:
            raise InputError(f"{source}: {explain(error)}") from None


def explain(error: pydantic.ValidationError) -> str:
    """Return the first of pydantic's errors as a sentence for the user."""
    first = error.errors()[0]
    place = ".".join(part for part in first["loc"] if isinstance(part, str) and "[" not in part)
    if first["type"] == "value_error":
        text = str(first["ctx"]["error"])
    elif first["type"] == "missing":
        text = "it is missing. Add it."
    else:
        text = f"{first['msg'].replace('Input should', 'it should', 1)}, not {first['input']!r}."
    return f"{place}: {text}" if place else text


def decode_text(content: bytes, path: Path) -> str:
    """Return a file's bytes as text, in UTF-8, UTF-16 or UTF-32 as its first bytes indicate."""
    encoding = next((name for mark, name in _ENCODINGS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:8]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeError:
        raise InputError(f"{path} is neither UTF-8 nor UTF-16. Save it as UTF-8.") from None


def is_too_deep(value: Any, room: int = _DEEPEST) -> bool:
    """Return whether lists and tables nest so deeply that storing or sending them could fail."""
    if not isinstance(value, list | tuple | dict):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return room == 0 or any(is_too_deep(each, room - 1) for each in inner)


def read_toml(path: Path) -> dict[str, Any]:
    """Return a parsed TOML file, in UTF-8 or UTF-16, with any byte-order mark and line ends."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path} is over 10 MB, too large to be a settings file.")
        text = re.sub(r"\r+\n?", "\n", decode_text(path.read_bytes(), path)).rstrip("\x1a")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    try:
        with suppress(RecursionError):
            if not is_too_deep(table := tomllib.loads(text)):
                return table
    except ValueError as error:  # also for a number of thousands of digits
        hint = "Correct that line."
        if re.search("[“”‘’\u00a0\u200b−]", text):
            hint = "It holds curly quotes, or special spaces or minus signs; type plain ones."
        elif "\\" in text:
            hint = "Put any text with a backslash, such as a path or a formula, in single quotes."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None
    raise InputError(f"{path} nests lists or tables more than {_DEEPEST} deep. Flatten them.")
