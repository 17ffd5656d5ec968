"""Time each score, and find how much it changes when the error of a result shrinks by 0.1 dB."""

from functools import partial
from statistics import fmean

import opp_bench as ob
from benchmarks.common import heading, images, ms, one_core, row, seconds
from opp_bench.metrics.scoring import Scorer, metrics_named

_SIGMA = 15


def _time(name: str, scorer: Scorer, result: ob.Image) -> float:
    """Return the seconds for one more result, when what depends on the clean image is cached."""
    (score,) = metrics_named(name)
    return min(seconds(partial(score.function, *scorer.pair(result)), 1) for _ in range(7))


def measure(dataset: str) -> None:
    pairs = []
    for clean in images(dataset, 8):
        noisy = ob.add_noise(clean, _SIGMA, noise="rgb")
        pairs.append((clean, ob.restore(noisy, "opp11", _SIGMA, noise="rgb").clip(0, 1)))
    first, result = pairs[0]
    heading("Score", f"Time for {first.shape[1]}×{first.shape[0]}", "Mean", "Change for 0.1 dB")
    for name in ("psnr", "ssim", "ciede2000", "ms-ssim", "fsimc", "scielab", "lpips"):
        try:
            before = fmean(ob.score(x, y, scores=name)[name] for x, y in pairs)
        except ob.InputError as error:
            row(name, error, "", "")
            continue
        after = fmean(ob.score(x, x + (y - x) / 10**0.005, scores=name)[name] for x, y in pairs)
        with one_core():
            time = _time(name, Scorer(first), result)
        row(name, ms(time), f"{before:.3f}", f"{after - before:+.4f}")
