"""The cache of compiled kernels, as the nodes of a cluster share it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from filelock import FileLock

from glorenz.inference.kernels import compiler
from glorenz.inference.kernels.compiler import Kernel


def fill(out):
    out[0] = 7


def test_only_compiling_takes_the_lock(monkeypatch, tmp_path):
    locked = []
    monkeypatch.setattr(compiler, "FileLock", lambda *given: locked.append(1) or FileLock(*given))
    hits = []
    for _ in range(2):
        compiled = Kernel(fill, "void(f8[::1])").compile(tmp_path)
        compiled(out := np.zeros(1))
        assert out[0] == 7
        hits.append(sum(compiled.stats.cache_hits.values()))
    assert (hits, locked) == ([0, 1], [1])


def test_each_processor_has_a_folder_of_its_own():
    script = "from glorenz.inference.kernels.compiler import _cache_folder; _cache_folder()"
    for other in {}, {"NUMBA_CPU_NAME": "generic"}:
        environment = os.environ | {"NUMBA_CACHE_DIR": "cache"} | other
        subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    assert len(list(Path("cache/glorenz").iterdir())) == 2
    assert len(list(Path("cache/glorenz").glob("kernels-generic-*"))) == 1
