"""What every layer may use: where files lie, TOML, progress bars, escaping, source digests."""
