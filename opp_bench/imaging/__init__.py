"""Pixels in and out: arrays, colour, decoding and writing."""
