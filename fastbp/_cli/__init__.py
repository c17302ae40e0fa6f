"""The `fastbp` command."""
