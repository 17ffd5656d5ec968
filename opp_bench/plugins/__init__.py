"""Declaring, finding, checking and scaffolding plug-ins."""
