"""The arrays in a MATLAB file of any version."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from opp_bench.errors import InputError
from opp_bench.imaging.decoding import Samples
from opp_bench.imaging.files import read_content


def _arrays(name: str, value: Any, file: Any = None) -> Iterator[tuple[str, Samples]]:
    import h5py

    if isinstance(value, h5py.Reference):
        yield from _arrays(name, file[value], file)
    elif isinstance(value, h5py.Group):
        for field in value:
            yield from _arrays(f"{name}.{field}", value[field], file)
    elif isinstance(value, h5py.Dataset):
        if value.attrs.get("MATLAB_class") != b"char" and not value.attrs.get("MATLAB_empty"):
            yield from _arrays(name, np.asarray(value[()]).T, file)  # stored by columns
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.names and value.dtype.hasobject:
        for field in value.dtype.names:
            yield from _arrays(f"{name}.{field}", value[field], file)
    elif value.dtype.hasobject:
        for element in value.ravel("F"):
            yield from _arrays(name, element, file)
    elif value.dtype.kind in "buif" and value.size > 1 and value.ndim in (2, 3):
        yield name, value


def read_matlab(path: Path) -> list[tuple[str, Samples]]:
    """Every array of two or three axes, with its name, through cells and structures."""
    import h5py
    from scipy.io import loadmat

    read_content(path, 1)
    try:
        if h5py.is_hdf5(path):
            with path.open("rb") as stream, h5py.File(stream) as file:
                return [m for n in file if n[0] != "#" for m in _arrays(n, file[n], file)]
        variables = loadmat(path, appendmat=False).items()
        return [m for name, value in variables if name[:2] != "__" for m in _arrays(name, value)]
    except Exception as error:  # each reader has exceptions of its own
        raise InputError(
            f"{path} is damaged or not a MATLAB file ({error}). Save it again."
        ) from error
