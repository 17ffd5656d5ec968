"""Keeping the latest values that were slow to make, within a budget of memory."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class Recent(Generic[_Value]):
    """The value that was asked for last, and as many lasting ones as fit in `budget` bytes.

    `size_of` returns a value's bytes, or None if the value must not be kept, as for a failure.
    """

    def __init__(self, budget: int, size_of: Callable[[_Value], int | None]) -> None:
        self._budget, self._size_of = budget, size_of
        self._values: dict[Hashable, tuple[_Value, int, bool]] = {}
        """Each value with its size and whether it is lasting. The oldest is first."""

    def get(self, key: Hashable, make: Callable[[], _Value], is_lasting: bool) -> _Value:
        """Return the value of `key`, from `make` unless it is kept.

        Without `is_lasting`, a new value is dropped as soon as another is asked for.
        """
        found = self._values.pop(key, None)
        self._values = {other: each for other, each in self._values.items() if each[2]}
        if found is None:
            if (size := self._size_of(value := make())) is None:
                return value
            found = value, size, False
        room = self._budget - found[1] - sum(each[1] for each in self._values.values())
        while room < 0 and self._values:
            room += self._values.pop(next(iter(self._values)))[1]
        self._values[key] = *found[:2], found[2] or is_lasting
        return found[0]

    def drop(self, is_stale: Callable[[_Value], bool]) -> None:
        """Forget the values for which `is_stale` is true."""
        self._values = {key: each for key, each in self._values.items() if not is_stale(each[0])}
