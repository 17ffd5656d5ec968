"""Stored machine code is reused, until anything that went into it is edited."""

import shutil

from helpers import script

from opp_bench.support.locations import PACKAGE

CODE = """
import numpy as np
from opp_bench.kernels.planes import squared_distance, to_planes
planes = to_planes(np.ones((1, 1, 1)))
print(squared_distance(planes, 0 * planes), len(squared_distance.stats.cache_hits))
"""


def test_an_edit_to_a_helper_in_another_file_recompiles(tmp_path):
    copy = tmp_path / "site" / "opp_bench"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    assert [script(CODE, PYTHONPATH=str(copy.parent)) for _ in range(2)] == ["1.0 0", "1.0 1"]
    with (copy / "kernels" / "simd.py").open("a") as helpers:
        helpers.write("\n_total = total\ntotal = inline(lambda v: 2 * _total(v))\n")
    assert script(CODE, PYTHONPATH=str(copy.parent)) == "2.0 0"
