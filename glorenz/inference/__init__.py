"""Curves and tests on arrays. Knows nothing of Dask, users' files or the terminal."""

# A size is acceptable between these multiples of alpha, by Bradley's (1978) liberal criterion.
BRADLEY = (0.5, 1.5)
