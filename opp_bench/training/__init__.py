"""Training a regularizer's `Learned` parameters, so that its minimiser restores images well.

`session.py` is the entry. The gradient through one solve comes from `opp_bench.energy.training`.
"""
