"""From a fit to its scores, statistics, p-values and estimates."""
