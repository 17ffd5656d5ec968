"""Downloading one file, with retries if the server is busy or the connection drops."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

_TIMEOUT_SECONDS = 20
_PAUSES = (0.5, 2, 6)  # seconds before each retry
_LONGEST_PAUSE = 30
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)


def _pause_before_retry(error: OSError, usual: float) -> float | None:
    """Return the seconds to wait, or None if a retry would not help, as with a wrong address."""
    from requests import exceptions

    if (response := getattr(error, "response", None)) is not None:
        asked = response.headers.get("Retry-After", "")
        pause = min(int(asked), _LONGEST_PAUSE) if asked.isdecimal() else usual
        return pause if response.status_code in _TRANSIENT_STATUSES else None
    dropped = isinstance(error, exceptions.ChunkedEncodingError | exceptions.ReadTimeout)
    return usual if dropped or "Connection aborted" in str(error) else None


def with_retries(get: Callable[[], Path]) -> Path:
    """Return what `get` returns, trying again after a pause if an error may be transient."""
    for usual in _PAUSES:
        try:
            return get()
        except OSError as error:
            if (pause := _pause_before_retry(error, usual)) is None:
                raise
            time.sleep(pause)
    return get()


def status_of(error: OSError) -> int | None:
    """Return the HTTP status with which a download failed, or None if there was no answer."""
    return getattr(getattr(error, "response", None), "status_code", None)


def reason_for(error: OSError) -> str:
    """Return a few words on why a download failed."""
    if type(error) is OSError:
        return str(error)
    return f"HTTP {status}" if (status := status_of(error)) else type(error).__name__


def download(address: str, target: Path, counter: object = False) -> Path:
    """Save the file at `address` as `target`, and return that path. It is tried once.

    `counter` may be an object with tqdm's methods, which is then told the progress in bytes. Every
    failure is an `OSError`, since the errors of `requests` are.
    """
    import pooch

    pooch.get_logger().setLevel(logging.ERROR)
    save: Callable[..., None] = pooch.HTTPDownloader(counter, timeout=_TIMEOUT_SECONDS)
    save(address, str(target), None)
    return target
