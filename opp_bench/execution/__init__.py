"""Getting the trials' scores: the cache, searches and workers."""
