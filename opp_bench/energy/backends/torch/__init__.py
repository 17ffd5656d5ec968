"""The back end on PyTorch tensors, and the PyTorch forms of an energy's maps and norms.

A new word of the language registers its form in `maps.py` or `norms.py`, as one function.
"""
