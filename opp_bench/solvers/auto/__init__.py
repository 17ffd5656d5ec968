"""`opp-auto`, and its imputation of clipped samples."""

from opp_bench.solvers.auto.denoiser import denoise

__all__ = ["denoise"]
