"""PyTorch tensors in the place of an energy's numbers and arrays.

`arguments.py` is what the words of the language use, and it does not import PyTorch. `arrays.py`
and `functions.py` let code that was written for NumPy run on tensors.
"""
