"""Vectors of eight numbers as numba types, and the operations on them."""
