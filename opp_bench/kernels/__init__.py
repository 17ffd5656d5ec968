"""What compiled code shares: compilation, vectors, padded planes and threads."""
