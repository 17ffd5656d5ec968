"""The registry, data sets, experiments, planning, running and the trial store."""
