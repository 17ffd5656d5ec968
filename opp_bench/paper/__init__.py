"""Published figures, and the paper's claims."""
