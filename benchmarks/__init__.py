"""Benchmarks: `suite` for asv, `report` for `tools/speed`, and the kernels for pytest."""
