"""Other ways in which the paper's methods may have been run. They explain its tables only."""

import numpy as np

import opp_bench as ob
from opp_bench.solvers.bm3d.reference import load_package


@ob.method("bm3d-2007", label="BM3D as of 2007", tasks=["denoise"])
def bm3d_2007(problem: ob.Problem, scale: float = 1.0) -> ob.Image:
    """The package's conventional mode, with the threshold and Wiener filter of Dabov et al."""
    package = load_package()
    profile = package.BM3DProfile()
    profile.nf, profile.lambda_thr3d, profile.mu2, profile.num_threads = 0, 2.7, 1.0, 1
    return package.bm3d_rgb(np.array(problem.observed), scale * problem.sigma / 255, profile)
