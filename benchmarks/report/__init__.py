"""The figures of docs/performance.md, section by section. `tools/speed` runs them."""
