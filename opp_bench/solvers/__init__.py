"""Differences, proximal maps, compiled kernels and the restoration algorithms."""
