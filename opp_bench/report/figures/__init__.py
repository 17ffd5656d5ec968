"""Plots and panels of pictures."""
