"""P-values, tables and summaries."""
