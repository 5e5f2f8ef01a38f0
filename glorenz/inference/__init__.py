"""Curves and tests on arrays. Knows nothing of Dask, users' files or the terminal."""

BRADLEY = (0.5, 1.5)  # his liberal criterion (1978): the acceptable sizes, in multiples of alpha
