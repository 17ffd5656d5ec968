"""Colour BM3D, by either engine."""
