"""Compiled twins of the plain code's slowest steps. They define nothing, and only add speed.

Only `backend` imports this package, by the names in `has_twin`. Each twin has the name and the
arguments of its plain function, and tests/inference/kernels holds it to that function's results.

Most kernels work on `WIDTH` samples or permutations at once, one in each lane of a vector
register (`simd/`). A lane's result never depends on its neighbours, so it does not matter how the
work is batched.
"""

import numba

from glorenz.inference.backend import CannotCompile

if numba.config.DISABLE_JIT:  # the vector operations exist only in compiled code
    raise CannotCompile("NUMBA_DISABLE_JIT is set")
