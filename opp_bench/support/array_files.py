"""Files of plain arrays with one JSON record, which `numpy.load` opens without pickle."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

RECORD = "opp-bench-record"
"""The record's key. It has hyphens, so it cannot be the name of a function's parameter."""


class DamagedFileError(ValueError):
    """A file is not an archive of plain arrays with a record."""


def packed(arrays: Mapping[str, Any], record: Mapping[str, Any]) -> bytes:
    """Return the content of an .npz file. The same arrays and record give the same bytes."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, values in {RECORD: json.dumps(record).encode(), **arrays}.items():
            np.save(member := io.BytesIO(), values, allow_pickle=False)
            entry = zipfile.ZipInfo(f"{name}.npy")  # with a fixed date
            archive.writestr(entry, member.getvalue(), zipfile.ZIP_DEFLATED)
    return content.getvalue()


def unpacked(path: Path) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """Return a file's arrays and its record, or raise `OSError` or `DamagedFileError`."""
    content = io.BytesIO(path.read_bytes())
    try:
        with np.load(content, allow_pickle=False) as archive:
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
        return arrays, dict(json.loads(arrays.pop(RECORD).item()))
    except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise DamagedFileError(str(path)) from error
