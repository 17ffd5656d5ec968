"""Pixels in and out: arrays, colour, decoding and writing."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, ["colour"])
