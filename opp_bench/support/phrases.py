"""Formatting values, lists and counts for messages."""

from collections.abc import Iterable, Mapping
from typing import Any

WARNING = "Warning: "
"""A note that is a warning starts with this prefix. Run folders store their notes with it."""


def is_warning(note: str) -> bool:
    """Return whether a note warns of a fault, as opposed to stating a fact."""
    return note.startswith(WARNING)


def show(value: Any) -> str:
    """Return a value as text, with a float rounded to 12 significant digits."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def setting_text(params: Mapping[str, Any]) -> str:
    """Return a method's parameters as text such as "mu = 30, p = 0.8"."""
    return ", ".join(f"{name} = {show(value)}" for name, value in params.items())


def listed(items: Iterable[object], most: int = 4) -> str:
    """Return up to `most` items with commas between them, followed by "and N more" for the rest."""
    words = [show(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def joined_with_and(words: list[str], last: str = " and ") -> str:
    """Return a phrase such as "a, b and c". `last` stands before the last word."""
    return last.join(filter(None, [", ".join(words[:-1]), words[-1]]))


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 image" or "1,200 images"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def named_seeds(seeds: list[int]) -> str:
    """Return a phrase such as "seed 0" or "3 seeds (0, 1, 2)"."""
    return f"seed {seeds[0]}" if len(seeds) == 1 else f"{len(seeds)} seeds ({listed(seeds, 10)})"
