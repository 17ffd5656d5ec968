"""Data sets: manifests, folders and downloads."""
