"""The minimiser of an energy as a differentiable function of its numbers; see `implicit.py`."""
