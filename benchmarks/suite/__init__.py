"""The asv suite. It needs only fastbp and uses only its public functions."""
