"""Numba kernels: arrays in, arrays out. Only `layout` can be imported without Numba."""
