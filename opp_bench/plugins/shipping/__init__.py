"""Identifying a plug-in, and packing it for a worker."""
