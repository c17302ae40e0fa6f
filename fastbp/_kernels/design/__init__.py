"""The rows of one regression, and the bases of its X and Z."""
