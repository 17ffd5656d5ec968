"""Searching parameter ranges with a budget."""
