"""Time our split Bregman method, scores and BM3D against other implementations."""

from functools import partial

import numpy as np
from skimage.color import deltaE_ciede2000, rgb2lab
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import opp_bench as ob
from benchmarks import numpy_peers
from benchmarks.common import heading, images, ms, noisy_problem, one_core, row, seconds
from opp_bench.metrics.scoring import Scorer
from opp_bench.photo.restore import solve_with
from opp_bench.plugins.registry import method_named


def _scikit_scores(clean: ob.Image, image: ob.Image) -> list[float]:
    options = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 2}
    return [
        peak_signal_noise_ratio(clean, image, data_range=1),
        structural_similarity(clean, image, data_range=1, **options),
        deltaE_ciede2000(rgb2lab(clean), rgb2lab(image)).mean(),
    ]


def _line(name: str, own: float, peer: str, theirs: float, target: int, agreement: str) -> None:
    row(name, ms(own), f"{peer}, {ms(theirs)}", f"{theirs / own:.1f}×", f"≥ {target}×", agreement)


def measure(dataset: str) -> None:
    clean = next(images(dataset, 1))
    problem = noisy_problem(clean)
    g = np.ascontiguousarray(problem.observed.transpose(2, 0, 1), np.float32)
    heading("One call", "Ours", "Peer", "Ratio", "Target", "Largest difference")
    with one_core():
        for order in (1, 2):
            ours = partial(method_named(f"opp{order}p"), problem, {"mu": 30, "p": 0.6})
            solution = ours()
            peer = partial(numpy_peers.split_bregman, g, 30, 0.6, order, solution.iterations or 0)
            gap = np.abs(peer().transpose(1, 2, 0) - solution.image).max()
            _line(f"`opp{order}p`", seconds(ours, 9), "NumPy", seconds(peer, 9), 5, f"{gap:.0e}")

        image, scorer = np.clip(solution.image, 0, 1).astype(float), Scorer(clean)
        gaps = np.abs(np.subtract(list(scorer(image).values()), _scikit_scores(clean, image)))
        theirs, agreement = (
            seconds(partial(_scikit_scores, clean, image)),
            " / ".join(f"{g:.0e}" for g in gaps),
        )
        for name, call in (
            ("alone", partial(ob.score, clean, image)),
            ("in a sweep", partial(scorer, image)),
        ):
            _line(f"Three scores, {name}", seconds(call, 9), "scikit-image", theirs, 20, agreement)

        native, package = (
            partial(solve_with, "bm3d", problem, {"engine": e}) for e in ("native", "reference")
        )
        solve_with("bm3d", noisy_problem(clean[:16, :16]), {})
        _line("Native BM3D", seconds(native), "`bm3d`", seconds(package, 1), 15, "see below")
