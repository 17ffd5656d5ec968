"""Other ways in which the paper's methods may have been run. They explain its tables only."""

import numpy as np

import opp_bench as ob
from opp_bench.solvers.bm3d.reference import load_package
from opp_bench.solvers.compiler.lowering import Fit
from opp_bench.solvers.compiler.splitting import Splitting
from opp_bench.solvers.language.misfits import rms

# The steps 0.01 and 1 / (12 · 0.01) are those in a public adaptation of Ono's DVTV demonstration.
_PRIMAL_STEP = 0.01


@ob.method("dvtv-cut-short", label="DVTV, cut short", tasks=["denoise"])
def dvtv_cut_short(
    problem: ob.Problem, tau: float = 0.95, w: float = 0.5, iterations: int = 500
) -> ob.Solution:
    """Plain primal-dual steps from g on w·TV(o₁) + TV(o₂, o₃), with ‖u − g‖ ≤ τ√(3Nσ²)."""
    light, chroma = (
        ob.norms.frobenius(ob.Differences(1) @ ob.ColourTransform(rows))
        for rows in (ob.colour.OPPONENT[:1], ob.colour.OPPONENT[1:])
    )
    energy = w * light + chroma + ob.data_terms.box()
    splitting = Splitting(problem.observed, energy, Fit(None, biased=True, boxed=True), True)
    observed, dual = splitting.image.copy(order="K"), splitting.bias
    sigma = 1 / (12 * _PRIMAL_STEP)
    reach = sigma * tau * problem.sigma / 255
    for _ in range(iterations):
        splitting.advance(_PRIMAL_STEP, 0.0, 1, rho=1.0, room=8 / 12)  # ‖∇‖² is 8
        dual += sigma * (splitting.extrapolated - observed)
        dual *= max(0.0, 1 - reach / (rms(dual) + 1e-30))
    return ob.Solution(splitting.image.copy(), iterations)


@ob.method("bm3d-2007", label="BM3D as of 2007", tasks=["denoise"])
def bm3d_2007(problem: ob.Problem, scale: float = 1.0) -> ob.Image:
    """The package's conventional mode, with the threshold and Wiener filter of Dabov et al."""
    package = load_package()
    profile = package.BM3DProfile()
    profile.nf, profile.lambda_thr3d, profile.mu2, profile.num_threads = 0, 2.7, 1.0, 1
    return package.bm3d_rgb(np.array(problem.observed), scale * problem.sigma / 255, profile)
