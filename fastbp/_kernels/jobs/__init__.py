"""The entry points that Python calls, each for a rectangle of regressions."""
