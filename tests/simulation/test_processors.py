"""The counts do not depend on the width of the processor's vectors."""

import sys
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from benchmarks.processors import avx2_environment
from benchmarks.timing import command
from glorenz import open_results
from tests.support import BIN, write_config

SHIFT = {"x": "chi2(4)", "y": "chi2(4.5)"}
DESIGNS = {
    "independent": {},
    "weighted": {"weights": "lognormal(0, 0.7)"},
    "paired": {"correlation": 0.8},
    "weighted pairs": {"correlation": 0.8, "weights": "lognormal(0, 0.7)"},
    "clustered": {"clusters": {"size": 5, "correlation": 0.3}},
}
STUDIES = {
    "released": {
        "methods": ["adf", "jel", "ajel", "cjel", "perm"],
        "curve_methods": ["maxt", "joint", "xu", "xu_reverse"],
    },
    **{
        curve: {
            "curve": curve,
            "methods": ["adf", "perm"],
            "curve_methods": ["maxt", "supt", "dominance", "gini"],
            "scenarios": {name: SHIFT | design for name, design in DESIGNS.items()},
        }
        for curve in ("generalized", "lorenz")
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_the_counts_are_the_same_when_compiled_for_avx2(study):
    if not (avx2 := avx2_environment()):
        pytest.skip("no AVX-512 to compare with")
    script = "from glorenz.inference.kernels.compiler import _cache_folder; print(_cache_folder())"
    assert "kernels-haswell-" in command([sys.executable, "-c", script], Path(), avx2)
    config = write_config(replications=10_000, sizes=["35x35", "100x100"], **STUDIES[study])
    for store, environment in ("wide.zarr", None), ("narrow.zarr", avx2):
        command([BIN / "glorenz-sim", "run", config, "--output", store], Path(), environment)
    wide, narrow = open_results("wide.zarr"), open_results("narrow.zarr")
    for name in "pvalue_counts", "curve_pvalue_counts":
        assert wide[name].sum("pvalue_edge").min() > 9000
        assert_array_equal(narrow[name], wide[name])
