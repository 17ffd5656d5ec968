"""The processes that run trials, here or on a cluster."""
