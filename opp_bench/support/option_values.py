"""Values as they are typed on a command line."""

import json
import re
from typing import Any

from opp_bench.errors import InputError

_KEYWORDS = {"true": True, "false": False, "none": None}


class Word(str):
    """Text whose meaning depends on the parameter that gets it: `none` may be a mode's name."""

    @property
    def value(self) -> Any:
        """What it spells: a number, a list, true, false or none; otherwise the text."""
        if self.lower() in _KEYWORDS:
            return _KEYWORDS[self.lower()]
        for parse in (int, float, json.loads):
            try:
                return parse(self)
            except ValueError:
                continue
            except RecursionError:
                raise InputError("A value nests lists too deeply. Flatten it.") from None
        return str(self)


def words_of(text: str) -> list[Word]:
    """Split at the commas outside square brackets: `1,2` is two values, and `[1,2]` is one."""
    return [Word(part.strip()) for part in re.split(r",(?![^\[]*\])", text) if part.strip()]
