"""The three scores that every trial has. Importing this module registers all built-in scores."""

from opp_bench.metrics import ciede2000, fsimc, lpips, luma, ms_ssim, psnr, scielab, ssim  # noqa: F401
from opp_bench.metrics.metric import Metric

METRICS = {name: Metric.find(name) for name in ("psnr", "ssim", "ciede2000")}
STANDARD = {name: metric.score for name, metric in METRICS.items()}
