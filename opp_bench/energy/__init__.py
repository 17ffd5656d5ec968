"""The library that states an energy and minimises it.

`language/` says what is minimised, `algorithms/` says how, and `backends/` does the arithmetic.
`solver.py` puts the three together. `tensors/` lets PyTorch's tensors stand in for numbers and
arrays, and `training/` differentiates a minimiser with respect to them.
"""
