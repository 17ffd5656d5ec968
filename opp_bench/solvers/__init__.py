"""The algorithms behind the built-in methods, for method files of your own.

>>> import opp_bench as ob
>>> ob.solvers.pdvtv(ob.Problem([[0.0, 1.0]], sigma=20), weight=2).image.round(2)[0, :, 0].tolist()
[0.5, 0.5]
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
