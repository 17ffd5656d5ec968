"""Results that a run does not compute: those of other programs, and of stored runs."""
