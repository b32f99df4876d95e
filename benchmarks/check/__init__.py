"""The quick gauntlet: every design, backend and kind of unknown, beside a stored baseline."""
