"""Notes that could change a reader's conclusion, and the choice of the few to show first."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Self

from opp_bench.support.phrases import counted, is_warning, joined_with_and

LINE = 80
"""The number of characters in a line of the terminal."""


class Gravity(IntEnum):
    """How much a note bears on a result. The gravest notes are shown first."""

    FACT = 0
    """It says what was done."""
    TUNING = 1
    """A method might do better with more tuning."""
    UNDECIDED = 2
    """A verdict is open."""
    UNFAIR = 3
    """The comparison favours one side."""
    INCOMPLETE = 4
    """Trials, images or methods are missing."""
    MISLEADING = 5
    """A number is not what it seems to be."""


class Caveat(str):
    """The whole text of a footnote, with its gravity and a short form that says what to do."""

    gravity: Gravity
    brief: str

    def __new__(cls, text: str, gravity: Gravity = Gravity.MISLEADING, brief: str = "") -> Self:
        note = super().__new__(cls, text)
        note.gravity, note.brief = gravity, brief or text
        return note

    @classmethod
    def of(cls, note: str) -> "Caveat":
        """Return any note as a caveat. A warning of unknown gravity counts as the gravest."""
        if isinstance(note, Caveat):
            return note
        return cls(note, Gravity.MISLEADING if is_warning(note) else Gravity.FACT)

    def prefixed(self, words: str) -> "Caveat":
        return Caveat(words + self, self.gravity, words + self.brief)


def about(names: Iterable[str], sentence: str) -> str:
    """Return the sentence with its {} replaced by as many of these methods as fit in a line."""
    names = list(dict.fromkeys(names))
    for count in range(len(names), 0, -1):
        rest = [f"{len(names) - count} more"] if count < len(names) else []
        text = sentence.replace("{}", joined_with_and([*names[:count], *rest]), 1)
        if len(text) <= LINE or len(names) == 1:
            return text
    return sentence.replace("{}", counted(len(names), "method"), 1)


def gravest_first(notes: Iterable[str]) -> list[Caveat]:
    """Return the notes that are more than facts, the gravest first."""
    return sorted(
        (each for each in map(Caveat.of, notes) if each.gravity), key=lambda each: -each.gravity
    )


def briefs(notes: Iterable[str]) -> list[str]:
    """Return the distinct short forms of the notes that are more than facts, the gravest first."""
    return list(dict.fromkeys(each.brief for each in gravest_first(notes)))
