"""Least squares, and the minimum density power divergence fit."""
