"""Linear algebra on zero-padded columns."""
