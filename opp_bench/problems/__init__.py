"""Noises, noise estimation, forward operators, `Problem` and `Solution`."""
