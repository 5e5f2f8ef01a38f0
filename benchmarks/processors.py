"""The same work without AVX-512, which most laptops lack."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import llvmlite.binding
import numpy as np

from benchmarks.timing import command

_HASWELL = "avx", "avx2", "bmi", "bmi2", "cx16", "f16c", "fma", "lzcnt", "movbe", "popcnt", "sse4.2"


def avx2_environment() -> dict[str, str] | None:
    """Environment variables that limit numba and NumPy to AVX2, or None without AVX-512."""
    if not llvmlite.binding.get_host_cpu_features().get("avx512f"):
        return None
    found = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    return os.environ | {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": ",".join(f"+{feature}" for feature in _HASWELL),
        "NPY_DISABLE_CPU_FEATURES": " ".join(f for f in found if "AVX512" in f or f == "X86_V4"),
    }


def avx2() -> Iterator[str]:
    """the single-core benchmarks again, compiled for AVX2"""
    if environment := avx2_environment():
        names = "vectors", "task", "permutation", "methods", "likelihood"
        report = command(
            [sys.executable, "-m", __package__, *names], Path(__file__).parents[1], environment
        )
        yield from filter(None, report.split("\n\n", 1)[1].splitlines())
    else:
        yield "This processor has no AVX-512 to turn off."


BENCHMARKS = {"avx2": avx2}
