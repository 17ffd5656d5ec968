"""A raw file is refused, and its preview is not taken for the picture."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import opp_bench as ob

MOSAIC = np.zeros((64, 80), np.uint16)


@pytest.mark.parametrize("has_preview", [True, False])
@pytest.mark.parametrize("name", ["shot.dng", "renamed.tif"])
def test_a_tiff_with_sensor_data_is_refused(name, has_preview):
    with tifffile.TiffWriter(name) as file:
        if has_preview:
            file.write(np.zeros((16, 20, 3), np.uint8), subfiletype=1, subifds=1)
        file.write(MOSAIC, photometric="cfa")
    with pytest.raises(ob.InputError, match=r"raw file.*Develop it first"):
        ob.read_image(name)


@pytest.mark.parametrize(
    "start",
    [b"II*\0\x10\0\0\0CR\2\0", b"\0\0\0\x18ftypcrx ", b"FUJIFILMCCD-RAW", b"IIRO", b"IIU\0"],
)
def test_a_makers_own_format_is_not_called_damaged(start):
    Path("shot").write_bytes(start + bytes(100))
    with pytest.raises(ob.InputError, match="raw file"):
        ob.read_image("shot")
