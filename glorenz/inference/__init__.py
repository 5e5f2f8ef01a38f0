"""Curves and tests on arrays. Knows nothing of Dask, users' files or the terminal."""
