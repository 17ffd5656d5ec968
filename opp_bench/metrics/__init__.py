"""The scores, one to a file, and how a result is scored."""
