"""Curves and tests on arrays. Knows nothing of Dask, users' files or the terminal.

A test combines a measure (`measures/`), a sampling design (`designs/`), a null (`hypotheses`) and a
null distribution (`resampling/`). `methods/` lists the tests. All of that is plain NumPy and SciPy.
`kernels/` has compiled twins of the slowest steps, and `backend` decides when those take over.
"""

# A size is acceptable between these multiples of alpha, by Bradley's (1978) liberal criterion.
BRADLEY = (0.5, 1.5)
