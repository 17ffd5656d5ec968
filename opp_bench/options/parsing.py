"""Turning the text after a flag into the value that the Python keyword takes."""

import re
from typing import Any

from opp_bench.errors import InputError
from opp_bench.support.option_values import Word, words_of


def values(text: str | None) -> list[Any] | None:
    """Return the numbers or words in a text such as `20,40`."""
    return None if text is None else [word.value for word in words_of(text)]


def values_or_range(text: str) -> Any:
    """Return the numbers in a text such as `20,40`, or the range in one such as `log:5,50`."""
    scale, colon, rest = text.partition(":")
    return {scale.strip().lower(): values(rest)} if colon else values(text)


def seeds(text: str) -> list[Any] | None:
    """Return the seeds in a text, and print a hint if one number may be meant as their count."""
    if text.strip().isdecimal() and 1 < (only := int(text)) <= 100:
        some = ",".join(map(str, range(only))) if only <= 10 else f"0,1,…,{only - 1}"
        print(f"Using the one seed {only}. For {only} seeds, write --seeds {some}\n")
    return values(text)


def assignments(options: list[str] | None) -> dict[str, Any]:
    """Return a list for each `NAME=V1,V2` and a range for each `NAME=log:FROM,TO,COUNT`."""
    parsed: dict[str, Any] = {}
    for option in options or []:
        name, equals, text = (part.strip() for part in option.partition("="))
        if not (name and equals):
            raise InputError(
                f"--set {option} has no name and value. Write it like --set opp11.mu=10,30."
            )
        if name.lower() in map(str.lower, parsed):
            raise InputError(f"--set gives {name} twice. List its values with commas in one --set.")
        scale, colon, rest = text.partition(":")
        is_range = colon and scale.lower() in ("linear", "log")
        parsed[name] = {scale.lower(): values(rest)} if is_range else words_of(text)
    return parsed


def margins(options: list[str] | None) -> Any:
    """Return the margins in texts such as `psnr=0.05,ssim=0.001`. A number alone is for PSNR."""
    parsed: dict[str, Any] = {}
    for option in options or []:
        for part in re.split(r",(?=\s*[A-Za-z])", option):
            name, _, text = (each.strip() for each in part.rpartition("="))
            if (name := name.lower() or "psnr") in parsed:
                raise InputError(f"--margin gives {name} twice. Keep one.")
            parsed[name] = Word(text).value
    return parsed or None


def single_values(options: list[str] | None) -> dict[str, Any]:
    """Return the value of each `NAME=V`, and refuse several values for one name."""
    parsed = assignments(options)
    for name, words in parsed.items():
        if not isinstance(words, list) or len(words) != 1:
            raise InputError(
                f"--set {name} takes one value here. Write decimals with a point, a list as [a,b]."
            )
    return {name: words[0] for name, words in parsed.items()}
