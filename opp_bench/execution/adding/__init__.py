"""Adding methods and scores to a stored run, with that run's own options."""
