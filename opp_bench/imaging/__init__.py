"""Colour, image files, noise, forward operators and metrics. Imports nothing else of ours."""
