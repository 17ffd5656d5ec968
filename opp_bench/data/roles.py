"""What a file's path says: whether its image is clean or degraded, and of which picture.

A file's role is clean or degraded. A role word is the part of its path that says which, such as gt
or noisy.
"""

import re
from typing import Literal, NamedTuple

CLEAN, DEGRADED = "clean", "degraded"
Reading = Literal["last", "first", "folder"]
"""Where the role is looked for first: in the stem's last or first role word, or in the folders."""
READINGS: tuple[Reading, ...] = ("last", "folder", "first")

# The "sure" role words seldom occur outside paired sets. The others also occur in the names of
# ordinary photographs, so they count only where the files really pair up.
_SURE_CLEAN = "mean|gt|clean|target|hq|reference|ground[-_]?truth|hr|sharp"
_SURE_DEGRADED = "real|noisy|degraded|input|lq|lr"
_CLEAN = (
    rf"gtmod\d+|ground truth|high[-_ ]?res|no[-_]?rain|{_SURE_CLEAN}|targets|ref|original|orig"
    "|high|clear|normal|label"
)
_SHRUNK = "[-_](?:bicubic|bilinear|downsampled|downscaled)"
"""A clean role word with this ending names downscaled images, as in REDS's sharp_bicubic."""
_DEGRADED = (
    rf"(?:{_SURE_CLEAN}){_SHRUNK}|biclr|lrbic(?:ubic)?|low[-_ ]?res|{_SURE_DEGRADED}|inputs"
    "|noise|sigma|blur|blurry|blurred|low|rain|rainy|haze|hazy|source|compressed|distorted"
    "|corrupted"
)
# A word ends at anything but a letter, at a change of case, or before a scale such as x4.
_ROLE = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    rf"(?:(?P<{CLEAN}>(?i:(?:{_CLEAN})(?!{_SHRUNK})))|(?P<{DEGRADED}>(?i:{_DEGRADED})))"
    r"(?:(?![A-Za-z])|(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?=[xX]\d))"
)
_SURE = re.compile(rf"(?i){_SURE_CLEAN}|{_SURE_DEGRADED}")
SCALE = re.compile(r"x[2-8](?:[a-z]\d?)?")
"""A word for an upscaling factor: x4, or DIV2K's x4m and x4w1."""
_SEPARATORS = "-_. "


class Labelled(NamedTuple):
    """A file's path, taken apart."""

    file: str
    role: str | None
    word: str
    """The word that tells the role, as it is written."""
    is_sure: bool
    """Whether it is a sure word, and a whole folder name or the stem's last word."""
    title: str
    """The path without that word."""
    folder_words: tuple[str, ...]
    stem_words: tuple[str, ...]
    """Both are in lower case, and lack the role word."""


def _words(text: str) -> tuple[str, ...]:
    text = re.sub(r"srf[-_ ]?(\d)", r"x\1", text.lower())  # Urban100's name for the scale
    text = re.sub(rf"({SCALE.pattern})(?![^-_. /])", r"_\1", text)
    return tuple(filter(None, re.split(r"[-_. /]", text)))


def _without(text: str, match: re.Match[str]) -> str:
    before, after = text[: match.start()], text[match.end() :]
    if not before:
        return after.lstrip(_SEPARATORS)
    return before[:-1] + after if before[-1] in _SEPARATORS else before + after


def split_suffix(file: str) -> tuple[str, str]:
    """Return the path without its file type, and the file type with its dot, if it has one."""
    match = re.search(r"\.[^./]+$", file)
    return (file[: match.start()], match[0]) if match else (file, "")


def labelled(file: str, reading: Reading = "last") -> Labelled:
    """Find the role word in a relative path."""
    path, suffix = split_suffix(file)
    *folders, stem = parts = path.split("/")
    found = [(i, match) for i, part in enumerate(parts) for match in _ROLE.finditer(part)]
    in_folders = [each for each in found if each[0] < len(folders)]
    in_stem = found[len(in_folders) :]
    in_stem = in_stem[:1] if reading == "first" else in_stem[-1:]
    used = (in_folders[-1:] or in_stem) if reading == "folder" else (in_stem or in_folders[-1:])
    if not used:
        return Labelled(file, None, "", False, file, _words("/".join(folders)), _words(stem))
    place, match = used[0]
    is_whole = match[0] == parts[place]
    ends_stem = match.end() == len(stem) and stem[: match.start()].endswith(tuple(_SEPARATORS))
    is_sure = bool(_SURE.fullmatch(match[0])) and (is_whole if place < len(folders) else ends_stem)
    if place == len(folders):  # gt/1_gt.png names its role twice
        used += [each for each in in_folders if each[1].lastgroup == match.lastgroup][-1:]
    titles, rest = list(parts), list(parts)
    titles[place] = _without(parts[place], match)
    for index, each in used:
        rest[index] = f"{parts[index][: each.start()]} {parts[index][each.end() :]}"
    kept = [folder for folder in titles[:-1] if folder and not _SURE.fullmatch(folder)]
    title = "/".join(filter(None, [*kept, titles[-1]])) + suffix
    words = _words("/".join(rest[:-1])), _words(rest[-1])
    return Labelled(file, match.lastgroup, match[0], is_sure, title, *words)


def is_called_clean(file: Labelled) -> bool:
    """Whether a path calls its image clean, in a word that ordinary photographs seldom have."""
    return file.role == CLEAN and bool(_SURE.fullmatch(file.word) or file.word.lower() == "norain")


def is_called_degraded(file: str) -> bool:
    """Whether a path calls its image degraded, in a word that ordinary photographs seldom have."""
    found = labelled(file)
    return found.role == DEGRADED and bool(re.match(r"(?i)noisy|degraded|lq|lr|blur", found.word))
