"""Files in the cache folder that end in a checksum, so that a damaged one is never used."""

import hashlib
from contextlib import suppress
from pathlib import Path

_DIGEST_BYTES = 32


def with_checksum(path: Path, content: bytes) -> bytes:
    """Append a checksum that covers the file's name too, so that no file passes for another."""
    return content + hashlib.sha256(path.name.encode() + content).digest()


def read_checked(path: Path) -> bytes | None:
    """Return the content, or None if the file is missing or fails its checksum."""
    with suppress(OSError):
        stored = path.read_bytes()
        if with_checksum(path, content := stored[:-_DIGEST_BYTES]) == stored:
            return content
    return None
